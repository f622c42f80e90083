"""Models: what the data hide, and the E-step that recovers it."""
