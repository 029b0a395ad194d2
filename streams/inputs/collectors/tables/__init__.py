"""A site's tables, which map the addresses, interfaces and prefixes in collectors' output to its nodes and links."""
