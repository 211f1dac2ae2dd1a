"""The codes of IB's notices that more than one part must know."""

CUT_OFF, LINK_BROKEN = 1100, 2110  # The gateway has lost its connection to IB.
RESTORED_WITHOUT_DATA, RESTORED = 1101, 1102
PARTLY_SUBSCRIBED, DELAYED = 10090, 10167
COMPETING_SESSION = 10197  # A subscription stands, and its data comes again when that session ends.
WARNINGS = range(2100, 2200)
