"""Everything that moves data. The supported interface is the `tomostream` command, not these modules."""

__version__ = "0.1.0"
