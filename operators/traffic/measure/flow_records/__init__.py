"""From flow records to each flow's rate in a slot. Begin with `volumes`."""
