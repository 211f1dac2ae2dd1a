"""Release levels: the version numbers of the journal's and the wire's formats.

A release has a level, and so has a group. The group's says which formats its members may use. There is one
new level for each release that changes the journal or the wire.
"""

FIRST_LEVEL = 1
ACCOUNT_LEVEL = 2  # Journalled marks, splits, trading days, currencies and each day's results.
LEVEL = ACCOUNT_LEVEL  # Of this release.
