"""Measures a worker's lag, and ends a worker that is stuck."""
