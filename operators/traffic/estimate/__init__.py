"""Step 2: what is usual, and what differs from it."""
