"""What people look at: summaries and pictures."""
