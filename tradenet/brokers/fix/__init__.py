"""The FIX adapter. `FixTranslator` and all that it imports are pure; `FixBroker` owns the connections."""
