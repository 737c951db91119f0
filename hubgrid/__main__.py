"""`python -m hubgrid`."""

import sys

from hubgrid.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
