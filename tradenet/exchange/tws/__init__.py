"""A simulated Interactive Brokers gateway in front of the engine: the TWS socket protocol, version 178."""
