"""`python -m hubgrid`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the working folder first, where a user's own flows.py would hide our package.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parents[1]:
        del sys.path[0]
    from hubgrid.cli.main import main

    sys.exit(main())
