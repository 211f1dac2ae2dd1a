"""Recorded order flow: the readers of exchanges' files, and a store to replay any interval from."""

from tradenet.tape.input_file import Source
from tradenet.tape.loaders import is_tape, open_tape
from tradenet.tape.tape import Loader, Tape

__all__ = ["Loader", "Source", "Tape", "is_tape", "open_tape"]
