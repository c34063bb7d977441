"""What every kind of decoder shares: its protocols, priors, results, and batches cut in pieces."""
