"""Unknown transmitters, found from the total power that sensors hear."""
