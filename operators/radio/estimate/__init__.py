"""Step 2: the channel's usual state, and what differs from it."""
