"""Our defaults beside what a user would otherwise pick."""
