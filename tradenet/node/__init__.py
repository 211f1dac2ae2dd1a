"""The daemon: drives the pure `core.group` with a real network, disk and broker."""
