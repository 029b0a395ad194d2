"""Works out a config from what a network's collectors already hold.

The `read` package gathers a `Survey` from the sources. `inference` turns it into tables, and `folder` writes them.
"""
