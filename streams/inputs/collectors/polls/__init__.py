"""Collectors of interface counters: Telegraf, gnmic and sFlow."""
