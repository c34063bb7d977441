"""Monte Carlo simulation, baselines and reports."""
