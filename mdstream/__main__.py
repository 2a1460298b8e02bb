"""`python -m mdstream` is the `mdstream` command."""

import sys

from mdstream.cli import main

if __name__ == "__main__":
    sys.exit(main())
