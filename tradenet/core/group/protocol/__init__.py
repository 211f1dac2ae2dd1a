"""The group's formats on the wire and on disk. A release may add to them, and never change them."""
