"""`python -m bbp_spatialcorr` is the command `bbp-spatialcorr`."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
