"""FIX 4.2 and 4.4 without I/O: bytes and the time go in, messages and bytes come out."""
