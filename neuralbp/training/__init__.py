"""Learning a decoder's weights with Lightning."""
