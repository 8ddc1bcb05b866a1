"""Argument types that refuse a bad number before anything slow is loaded."""

from __future__ import annotations

import argparse
import math


def positive_int(text: str) -> int:
    return _whole(text, 1)


def natural(text: str) -> int:
    return _whole(text, 0)


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a number of seconds above 0, not {text}")
    return float(text)


def minutes(text: str) -> float:
    if not 0.01 <= float(text) <= 1440:
        raise argparse.ArgumentTypeError(f"give minutes from 0.01 to 1440, not {text}")
    return float(text)


def share(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"give a share from 0 to 1, such as 0.15, not {text}")
    return float(text)


def _whole(text: str, least: int) -> int:
    if not text.replace("_", "").isdecimal() or not least <= int(text) < 2**32:
        raise argparse.ArgumentTypeError(f"give a whole number from {least} to 2^32, not {text}")
    return int(text)
