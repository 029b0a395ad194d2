"""Talking to a broker: credentials, clients, topics and an ordered producer."""
