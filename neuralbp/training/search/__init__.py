"""Training without gradients, for the iterations in which BP is chaotic."""
