"""The `crowdship` command. Each subcommand imports what is slow to load only when it runs."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from crowdship_jax import __version__
from crowdship_jax.cli import check, compile, convert, generate, plot, serve, simulate, solve, train
from crowdship_jax.cli.messages import print_error, print_warning
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.garbage import hasten_start_and_exit
from crowdship_jax.runtime.pytrees import skip_flax_serialization

COMMANDS = (solve, simulate, serve, check, plot, convert, generate, train, compile)
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a plan that breaks a rule, 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # ids may hold what the terminal cannot show
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    if argv is None:
        hasten_start_and_exit()
        skip_flax_serialization()
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = print_warning
            return args.run(args)
    except CrowdshipError as error:
        print_error(error)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crowdship",
        description="Plan crowdsourced deliveries: couriers' routes, and what is left to backup.",
        epilog="To try it: crowdship generate --example amsterdam --out day && "
        "crowdship solve day --out manifest.csv --plot plan.png",
    )
    parser.add_argument("--version", action="version", version=f"crowdship-jax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        summary = (module.__doc__ or "").partition("\n")[0]
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
