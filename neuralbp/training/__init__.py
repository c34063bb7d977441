"""Learning a decoder. `runner` follows a recipe, and each folder holds one."""
