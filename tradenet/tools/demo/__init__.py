"""A whole group on this machine, and `tradenet demo`, which shows one losing its Queen."""
