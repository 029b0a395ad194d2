"""`tomostream agent`: one node of an in-network solve, as its own process."""
