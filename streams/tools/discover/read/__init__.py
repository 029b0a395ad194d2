"""Readers of each kind of source. They note what they see in a `Survey`, and infer nothing about links."""
