"""The name of this release. setup.cfg reads it from here."""

VERSION = "0.2.0"
