"""The trading state that every manager folds from the journal: orders, positions and the day."""
