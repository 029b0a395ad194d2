"""Round-trip times between all pairs of hosts, from probes of some."""
