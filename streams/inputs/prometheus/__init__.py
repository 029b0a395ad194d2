"""Prometheus as a source: its HTTP API, its text format, and the exporters whose series become samples."""
