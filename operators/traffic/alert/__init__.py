"""Whether a difference matters, and how it is said. Nothing here changes an estimate."""
