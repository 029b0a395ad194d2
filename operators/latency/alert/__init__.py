"""Which of the estimated faults matter, and how they are said."""
