"""From files and collectors' formats to samples."""
