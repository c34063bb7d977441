"""What every kind of decoder shares: results, priors, and batches cut into pieces."""
