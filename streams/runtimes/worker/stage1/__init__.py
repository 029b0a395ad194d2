"""The first stage, which decodes the input topics and repartitions their samples by site."""
