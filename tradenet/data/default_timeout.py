"""Defaults that the command line needs before it has imported anything heavy."""

TIMEOUT_SECONDS = 60
