"""`python -m crowdship_jax` is the `crowdship` command."""

import sys

from crowdship_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
