"""Each radio's gain, which drifts and steps, estimated from what is heard again in places that were measured before."""
