"""From polls of interface counters to each link's rate in a slot. Begin with `rates`."""
