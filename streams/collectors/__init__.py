"""Turns what collectors write into samples."""
