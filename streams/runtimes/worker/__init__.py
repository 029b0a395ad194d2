"""`tomostream run`: a Kafka worker. Stage 1 repartitions the input by site, and stage 2 runs the sites."""
