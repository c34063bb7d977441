"""Codes, circuits and their noise, and the one `Problem` that all else reads."""
