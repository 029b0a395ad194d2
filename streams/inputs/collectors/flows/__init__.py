"""Collectors of flow records: goflow2 and pmacct."""
