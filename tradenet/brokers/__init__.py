"""Brokers: one small port, the adapters behind it, and the registry that finds one for a URL."""
