"""`python -m dtr_core` is the `dtr-explorer` command."""

import sys

from dtr_core.cli import main

if __name__ == "__main__":
    sys.exit(main())
