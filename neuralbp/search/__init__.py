"""The search behind the efforts."""
