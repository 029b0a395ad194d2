"""What the probes of a slot measured, and which links they crossed."""
