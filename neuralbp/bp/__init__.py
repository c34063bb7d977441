"""The paper's update rule as a frozen decoder: its spec, engine and kernels."""
