"""`tradenet doctor`: looks at a home and its group, changes neither, and says what to do."""
