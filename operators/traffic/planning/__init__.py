"""What each flow carries, and what the links would carry after a failure."""
