"""Reading users' files, and writing our own: text, cells, headers, numbers, atomic writes and SQLite."""
