"""The second stage, which runs the sites of each partition of the log and saves their checkpoints."""
