"""`python -m volflow` is the `volflow` command."""

import sys

from volflow.cli import main

if __name__ == "__main__":
    sys.exit(main())
