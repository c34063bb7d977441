"""Any engine, slid along the rounds of a long experiment, and streams."""
