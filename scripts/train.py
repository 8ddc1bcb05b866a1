"""The same as `crowdship train`."""

import sys

from crowdship_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
