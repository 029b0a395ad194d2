"""Simulated sites of every kind, which go through the same path as real ones."""
