"""Step 3: whether a difference matters, and how it is said."""
