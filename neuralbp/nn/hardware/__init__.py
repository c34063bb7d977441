"""One leg of a decoder for hardware, with gradients that pass straight through its rounding."""
