"""The names by which files were opened before `streams.inputs.sources`."""

from streams.inputs.sources import open_sources
from streams.inputs.sources.file import FileSource as Source

__all__ = ["Source", "open_sources"]
