"""The pure cores: no socket, file, clock or global randomness. Events come in, and effects go out."""
