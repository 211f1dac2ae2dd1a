"""Reading users' files, and writing our own: text, cells, numbers, atomic writes and SQLite."""
