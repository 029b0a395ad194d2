"""Saved state: one format, kept in files by `replay` and in a topic by `run`."""
