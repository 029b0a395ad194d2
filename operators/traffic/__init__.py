"""Traffic anomalies from link loads and flow records."""
