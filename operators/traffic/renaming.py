"""`Renaming` is what the public trackers' `load` takes, and programs import it from here."""

from operators.state import Renaming

__all__ = ["Renaming"]
