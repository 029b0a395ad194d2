"""What is usual, what differs from it, and what explains the difference. Nothing here decides on an alert."""
