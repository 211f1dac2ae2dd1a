"""What the command line needs to know before it has imported anything heavy."""

TIMEOUT_SECONDS = 60
