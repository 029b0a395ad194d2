"""Delivers alerts to the tools that page people."""
