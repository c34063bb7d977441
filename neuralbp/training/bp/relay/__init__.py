"""What the recipe for BP needs only for a relay: its later legs, and its judge."""
