"""The Queen's decisions: she checks advice, places orders, and keeps the journal true to the broker."""
