"""`python -m jaxpi`."""

import sys

from jaxpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
