"""Files in and out: matrices, detector error models, frozen decoders."""
