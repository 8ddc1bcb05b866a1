"""`crowdship train` with the tiny test environment: python -m tests.training.train_corridor"""

import sys

from crowdship_jax.cli import main
from crowdship_jax.training.tasks import TASKS
from tests.dqn.corridor import CORRIDOR_TASK

TASKS["corridor"] = CORRIDOR_TASK

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
