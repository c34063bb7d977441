"""The update rule compiled with Numba, with shots as SIMD lanes."""
