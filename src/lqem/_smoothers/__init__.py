"""Hidden states, and the smoothers that give their posterior."""
