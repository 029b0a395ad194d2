"""Collectors of round-trip times: fping, ping and RIPE Atlas."""
