"""Relays: runs of BP in a chain, and the choice among their solutions."""
