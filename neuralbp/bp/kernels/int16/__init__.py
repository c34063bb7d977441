"""Serial BP2 in 16-bit integers."""
