"""Rerun the experiments of the paper's section 4, and write their tables and figures."""

from __future__ import annotations

import argparse
import os
import pkgutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.experiments.scales import SCALES
from crowdship_jax.experiments.study import Study

EXPERIMENTS = {  # name: the function that takes a Study, and what it reproduces
    "training": ("curves:training", "training curves (Fig. 5, 6)"),
    "guidance": ("ablations:guidance", "with and without guided moves (Fig. 7-9)"),
    "rules": ("ablations:rules", "with and without the two rules (Fig. 10-12)"),
    "states": ("ablations:states", "the reduced states (Fig. 13)"),
    "sensitivity": ("sensitivity:run", "four hyperparameters (Fig. 14)"),
    "medium": ("comparison:medium", "against the heuristics at 50 × 22 (Fig. 15, 16)"),
    "large": ("comparison:large", "against the heuristics at 200 × 70 (Fig. 17, 18)"),
    "optima": ("optima:run", "the authors' small problems (Tables 3, 4)"),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    for name in set(args.experiments) - {"all", *EXPERIMENTS}:
        parser.error(f"no experiment {name!r}: choose from all, {', '.join(EXPERIMENTS)}")
    names = list(EXPERIMENTS) if "all" in args.experiments else args.experiments
    if args.seeds is not None and args.seeds < 1:
        parser.error("--seeds must be 1 or more")
    scale = replace(SCALES[args.scale], seeds=args.seeds or SCALES[args.scale].seeds)
    study = Study(args.out / args.scale, scale, args.data, args.side_by_side)

    from crowdship_jax.solving.cache import enable_cache

    enable_cache()
    status = 0
    for name in names:
        function, summary = EXPERIMENTS[name]
        print(f"{name}: {summary}", flush=True)
        try:
            pkgutil.resolve_name(f"{__package__}.{function}")(study)
        except CrowdshipError as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 2
        except KeyboardInterrupt:
            print("Interrupted. The same command goes on from here.", file=sys.stderr)
            return 130
    print(f"Tables and figures are in {study.out}")
    return status


def _parser() -> argparse.ArgumentParser:
    listing = "".join(f"\n  {name:<13}{summary}" for name, (_, summary) in EXPERIMENTS.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\nFinished parts are kept, so a stopped command resumes.",
        epilog=f"experiments:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("experiments", nargs="*", default=["all"], help="default: all")
    parser.add_argument(
        "--scale",
        choices=SCALES,
        default="reduced",
        help="full: the paper's settings; reduced (default): fits two cores; tiny: a smoke test",
    )
    parser.add_argument("--seeds", type=int, help="runs of each variant; default: 3, or 2 if tiny")
    parser.add_argument(
        "--out", type=Path, default=Path("runs/reproduce"), help="default: %(default)s"
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("CROWDSHIP_DATA") or None,
        help="the folder whose paper/ holds the authors' files; default: $CROWDSHIP_DATA",
    )
    parser.add_argument(
        "--side-by-side",
        action="store_true",
        help="train seeds and hyperparameter values together under vmap",
    )
    return parser
