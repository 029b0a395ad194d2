"""A live routed network in namespaces, on which tomostream is set up by `discover` and then shown real faults."""
