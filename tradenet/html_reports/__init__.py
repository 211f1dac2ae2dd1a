"""Self-contained HTML reports, with charts."""
