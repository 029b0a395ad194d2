"""What drives the core: a Kafka worker, a replay, a solve, the demo, and the smaller commands."""
