"""Sets of faults: drawing and moving them, which needs no decoder."""
