"""Step 1: each link's and flow's rate in a slot, and how far it can be trusted."""
