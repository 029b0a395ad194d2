"""Measurements that the docs quote. Not installed with the package."""
