"""From findings to incidents that fire once and resolve once."""
