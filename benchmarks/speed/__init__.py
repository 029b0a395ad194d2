"""Our speed beside that of peers, on the same input in the same run."""
