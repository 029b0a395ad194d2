"""What is usual, and what differs from it. Whether a difference matters is decided in `alert`."""
