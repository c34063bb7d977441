"""The search, compiled."""
