"""The loss field of Lee, Kim and Giannakis, "Channel Gain Cartography", and its batch and online solvers."""
