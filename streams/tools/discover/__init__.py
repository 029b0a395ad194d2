"""Works out a config from what a network's collectors already hold.

The `read` package gathers a `Survey` from the sources. `infer` turns it into a `Draft`, and `write` saves that.
"""
