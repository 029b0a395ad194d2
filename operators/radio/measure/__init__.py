"""Step 1: which radios heard each other in a slot, where they were, and each link's mean."""
