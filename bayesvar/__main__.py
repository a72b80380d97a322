"""`python -m bayesvar`."""

import sys

from bayesvar.cli import main

if __name__ == "__main__":
    sys.exit(main())
