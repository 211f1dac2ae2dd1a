"""The paper exchange: a pure matching engine, the markets that trade on it, and FIX and TWS in front."""
