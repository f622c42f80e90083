"""The choice of start, strength and support."""
