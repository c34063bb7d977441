"""`experiment=hardware`: learning the integer weights of min-sum under a deadline."""
