"""The fault simulator: the production core, on a made-up network, disk, broker and clock.

Everything follows from the seed, so a failure replays exactly.
"""
