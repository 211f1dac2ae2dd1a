"""The Queen's algorithms and intentions. Pure: they read the ledger and the books, and draft decisions."""
