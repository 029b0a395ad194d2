"""Names the addresses, ports and networks behind an unusual flow. Begin with `explain`."""
