# Hx = Hz = [C, Cᵀ], where row i of C has ones at (i + e) mod size for each exponent e.
kind: bicycle
size: 60
exponents: [0, 1, 4, 13, 28]
deleted_rows: [0, 6, 12, 18, 24, 30, 36, 42, 48, 54] # counted from 0
