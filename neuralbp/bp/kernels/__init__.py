"""The update rule, compiled, on vectors of shots."""
