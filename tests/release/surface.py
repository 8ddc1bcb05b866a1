"""What programs and scripts can rely on, as plain data.

To pin a release, run this in its checkout: python -m tests.release.surface > FOLDER/surface.json
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import runpy
import sys
from pathlib import Path
from unittest import mock

import crowdship_jax as cs

SCRIPTS = Path(cs.__file__).parents[1] / "scripts"
# Given by the docs or by a public docstring.
IMPORT_PATHS = [
    "checker.BrokenPlan",
    "dqn.policy.Policy",
    "dqn.policy.load_policy",
    "dqn.policy.save_policy",
    "envs.interface.Environment",
    "envs.interface.TimeStep",
    "envs.paper.PaperEnv",
    "envs.search.MixedGenerator",
    "envs.search.SearchEnv",
    "formats.InputWarning",
    "formats.from_dict",
    "formats.from_records",
    "formats.generated.generate_problems",
    "formats.read",
    "formats.to_dict",
    "plan.Itinerary",
    "plan.Visit",
    "plan.make_plan",
    "routing.generator.Generator",
    "solving.api.METHODS",
    "solving.events.Compiling",
    "solving.events.Interrupted",
    "solving.events.Listener",
    "solving.events.Progress",
    "training.api.Trained",
    "training.api.train",
    "training.api.train_side_by_side",
    "training.config.Config",
    "training.config.load_config",
    "training.resumable.Ending",
    "training.resumable.train_in_folder",
    "training.tasks.TASKS",
]


def arguments(function):
    """[name, kind, default] each; "required" where there is no default."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "given"

    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return []
    return [[each.name, each.kind.name, default(each.default)] for each in parameters]


def attributes(kind):
    """With its arguments for a method, else None."""
    is_record = dataclasses.is_dataclass(kind)
    fields = [field.name for field in dataclasses.fields(kind)] if is_record else []
    inherited = {*dir(tuple), *dir(BaseException)}
    names = {name for name in (*fields, *dir(kind)) if name[0] != "_" and name not in inherited}
    members = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: arguments(m) if inspect.isfunction(m) else None for name, m in members.items()}


def describe(value):
    if inspect.isclass(value):
        return {"arguments": arguments(value), "attributes": attributes(value)}
    if inspect.isfunction(value):
        return {"arguments": arguments(value)}
    return {"members": list(value)} if isinstance(value, dict | tuple) else {}


def find(path):
    return pkgutil.resolve_name(f"crowdship_jax.{path}")


def results():
    """The kinds of what a solve hands out, which no import path names."""
    stops = {"pickup": {"at": [0, 0]}, "delivery": {"at": [1, 0]}}
    problem = cs.from_dict({"requests": [{"id": "a", **stops}], "couriers": []})
    config = cs.load_config("quick")
    values = {
        "problem.backup": problem.backup,
        "problem.clock": problem.clock,
        "plan.backup[0]": find("plan.make_plan")(problem, []).backup[0],
        **{f"config.{key}": getattr(config, key) for key in ("network", "dqn", "learning", "run")},
    }
    return {name: {"attributes": attributes(type(value))} for name, value in values.items()}


def parser_of(script):
    class Built(Exception):
        pass

    def stop(parser, *_):
        raise Built(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
        try:
            runpy.run_path(str(SCRIPTS / script), run_name="__main__")
        except Built as built:
            return built.args[0]


def flags(parser, command):
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= flags(inner, f"{command} {name}")
            continue
        for flag in action.option_strings or [action.dest]:
            found[f"{command} {flag}"] = {
                "takes": [type(action).__name__, action.nargs, action.required],
                "default": str(action.default),
                "choices": list(action.choices or ()),
            }
    return found


def commands():
    found = flags(parser_of("train.py"), "crowdship")
    for script in "benchmark.py", "reproduce.py":
        found |= flags(parser_of(script), script)
    return found


if __name__ == "__main__":
    names = {path: describe(find(path)) for path in [*cs.__all__, *IMPORT_PATHS]}
    parts = {"names": names, "results": results(), "flags": commands()}
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in parts.items()
    ]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
