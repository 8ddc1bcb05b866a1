"""Section 4 of the paper, rerun: `python scripts/reproduce.py --help`."""
