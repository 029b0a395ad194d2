"""From maps, alerts and rejects to people: receivers, the page, metrics and a replay's folder."""
