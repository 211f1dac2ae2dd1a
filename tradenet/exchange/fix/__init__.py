"""The engine's FIX front. Pure: bytes and the time go in, and bytes come out."""
