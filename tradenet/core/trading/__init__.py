"""Advice, orders, the account and its limits. Pure: events and the time come in, effects go out."""
