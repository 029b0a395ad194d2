"""Step 3: obstructions and unknown transmitters, located and put into words."""
