"""`python -m streams` is the `tomostream` command."""

import sys

from streams.cli import main

sys.exit(main())
