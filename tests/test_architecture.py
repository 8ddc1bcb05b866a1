"""The layout of docs/architecture.md, checked by reading the source."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = "crowdship_jax"
LAYERS = [  # from the top down; the parts of one layer may import each other, one way
    "__init__ __main__ checker",  # these only pass names on
    "cli benchmarks experiments",
    "service",
    "live",
    "formats plots roads",
    "page",
    "solving",
    "plan",
    "training",
    "dqn evolution",
    "learning",
    "baselines",
    "envs",
    "search",
    "routing",
    "model",
    "runtime",
    "errors",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}

MAY_IMPORT_UPWARD = {
    f"{PACKAGE}.cli.__init__": {"__init__"},  # the version
    f"{PACKAGE}.service.app": {"__init__"},
    f"{PACKAGE}.plan": {"formats", "plots"},  # `Plan.save` and `Plan.plot`, once they are called
    f"{PACKAGE}.training.config": {"formats"},  # to decode a user's file
}


class Source:
    """A package's modules, by their dotted names; a package's own ends in `__init__`."""

    def __init__(self, root):
        self.trees = {
            ".".join(path.relative_to(root).with_suffix("").parts): ast.parse(path.read_bytes())
            for path in sorted((root / PACKAGE).rglob("*.py"))
        }
        self.imports = {module: self._modules_run_by(module) for module in self.trees}

    def _modules_run_by(self, importer):
        found = set()
        for name in imported_names(importer, self.trees[importer]):
            steps = name.split(".")
            paths = [".".join(steps[: count + 1]) for count in range(len(steps))]
            *packages, last = [
                module
                for path in paths
                for module in (path, f"{path}.__init__")
                if module in self.trees
            ] or [importer]
            # The packages around the importer have started already.
            found |= {p for p in packages if not importer.startswith(p.removesuffix("__init__"))}
            found.add(last)
        return found - {importer}


def imported_names(module, node):
    """Inside functions too, but not those that only a type checker sees."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        home = module.split(".")[: -node.level] if node.level else []
        yield from (".".join(filter(None, [*home, node.module, each.name])) for each in node.names)
    is_for_types = isinstance(node, ast.If) and re.fullmatch(
        r"(typing\.)?TYPE_CHECKING", ast.unparse(node.test)
    )
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from imported_names(module, child)


def part_of(module):
    return module.split(".")[1]


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return [" imports ".join(reversed(error.args[1]))]
    return []


def module_circles(source):
    return circle_in(source.imports)


def circles_within_a_layer(source):
    graph = defaultdict(set)
    for module, imported in source.imports.items():
        part = part_of(module)
        others = set(map(part_of, imported)) - {part}
        graph[part] |= {other for other in others if DEPTH.get(other) == DEPTH.get(part)}
    return circle_in(graph)


def parts_without_a_layer(source):
    return sorted(set(map(part_of, source.trees)) - set(DEPTH))


def upward_imports(source):
    return [
        f"{module} imports {other}"
        for module, imported in source.imports.items()
        for other in sorted(imported)
        if DEPTH.get(part_of(other), len(LAYERS)) < DEPTH.get(part_of(module), 0)
        and part_of(other) not in MAY_IMPORT_UPWARD.get(module, ())
    ]


def shared_class_names(source):
    homes = defaultdict(list)
    for module, tree in source.trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    return [f"{name} in {' and '.join(found)}" for name, found in homes.items() if len(found) > 1]


def imports_of_tests(source):
    """Strings count too: `importlib` takes them."""

    def names(module, tree):
        texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
        return [*imported_names(module, tree), *(text for text in texts if "." in str(text))]

    return [
        f"{module} imports {name}"
        for module, tree in source.trees.items()
        for name in names(module, tree)
        if re.fullmatch(r"tests(\.[\w:]+)*", str(name))
    ]


# For each check, a package that it must object to.
FAULTY = {
    module_circles: {
        "model/a": "def late():\n    from crowdship_jax.model import b",
        "model/b": "from .a import late",
    },
    circles_within_a_layer: {
        "plots/a": "import crowdship_jax.formats.a",
        "formats/a": "",
        "formats/b": "import crowdship_jax.plots.a",
    },
    parts_without_a_layer: {"helpers": ""},
    upward_imports: {"model/a": "from crowdship_jax.cli import main", "cli/__init__": ""},
    shared_class_names: {"model/a": "class Run: ...", "cli/a": "class Run: ..."},
    imports_of_tests: {"benchmarks/a": "importlib.import_module('tests.paper.oracle')"},
}
each_check = pytest.mark.parametrize("check", FAULTY, ids=lambda check: check.__name__)


@pytest.fixture(scope="module")
def shipped():
    source = Source(Path(__file__).parents[1])
    assert f"{PACKAGE}.errors" in source.imports[f"{PACKAGE}.cli.__init__"]
    return source


@each_check
def test_the_package_has_no(shipped, check):
    assert check(shipped) == []


@each_check
def test_the_fault_would_be_noticed(check, tmp_path):
    for name, code in FAULTY[check].items():
        path = tmp_path / PACKAGE / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code)
    assert len(check(Source(tmp_path))) == 1
