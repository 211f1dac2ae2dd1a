"""The parts of reading a news feed: which feeds an owner lists, fetching one, and parsing it."""
