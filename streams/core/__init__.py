"""Samples as columns, event time, slots, incidents and checkpoints. It knows no broker and no wall clock."""
