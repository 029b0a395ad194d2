"""Files as people save them: encodings, CSV dialects, and the spellings of numbers and times."""
