"""Step 3: obstructions, coverage losses and unknown transmitters, located and put into words."""
