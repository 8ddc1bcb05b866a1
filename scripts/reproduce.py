"""Rerun the experiments of the paper's section 4."""

import sys

from crowdship_jax.experiments.command import main

if __name__ == "__main__":
    sys.exit(main())
