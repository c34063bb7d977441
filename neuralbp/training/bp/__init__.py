"""The recipe for the weights of plain BP: gradients, then an evolution strategy."""
