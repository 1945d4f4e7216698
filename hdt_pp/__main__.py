"""`python -m hdt_pp` is the `hdt-pp` command."""

import sys

from hdt_pp.cli import main

if __name__ == "__main__":
    sys.exit(main())
