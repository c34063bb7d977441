"""Parallel min-sum on a few bits, as a chip would run it. `docs/hardware.md` is its specification.

`spec` holds the integers, `kernel` and `engine` are the chip's twin, and `export` writes its files.
"""
