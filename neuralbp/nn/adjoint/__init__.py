"""The gradient of the update rule, derived by hand and compiled."""
