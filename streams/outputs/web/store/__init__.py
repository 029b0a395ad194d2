"""The maps and incidents that the page shows, read from the output topics or from a replay's folder."""
