"""The core: event time, slots, and each site's operator. Synchronous; it knows no engine and no wall clock."""
