"""The rules of docs/architecture.md that a program can check."""

import ast
import graphlib
import pickle
import pickletools
from pathlib import Path

import pytest

import ics
from tests.store import stored

ROOT = Path(ics.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): tree
    for path in ROOT.rglob("*.py")
    for tree in [ast.parse(path.read_text(encoding="utf-8"))]
}


def imported(tree):
    """Yield the module and the name of each import, wherever in the file it stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in MODULES else (node.module, alias.name)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_files_import_one_another_in_a_circle():
    graph = {name: {module for module, _ in imported(tree)} for name, tree in MODULES.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("ics._rows.rows") < order.index("ics._fit.fit") < order.index("ics")


def test_no_file_imports_a_private_name_of_another():
    for name, tree in MODULES.items():
        assert not [
            each for module, each in imported(tree) if module in MODULES and is_private(each)
        ], name


@pytest.mark.parametrize("part", ["_engine", "_precision"])
def test_the_engine_never_asks_which_scatter_it_has(part):
    kinds = {value.function.__module__ for value in ics.available_scatters().values()}
    inside = {name: tree for name, tree in MODULES.items() if name.startswith(f"ics.{part}.")}
    assert inside
    for name, tree in inside.items():
        assert not kinds & {module for module, _ in imported(tree)}, name
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not used & {"function", "name"}, name


def modules_named(content):
    for _, argument, _ in pickletools.genops(content):
        if isinstance(argument, str) and argument.startswith("ics."):
            yield argument
        elif (
            isinstance(argument, bytes) and argument.startswith(b"\x80") and argument.endswith(b".")
        ):
            yield from modules_named(argument)


def test_pickles_name_no_module_that_may_move():
    for key, value in (stored.first_release() | stored.second_release()).items():
        assert set(modules_named(pickle.dumps(value))) <= {"ics._records", "ics.sklearn"}, key


def test_a_pickle_of_a_later_release_says_so():
    content = pickle.dumps(ics.Estimate([[1.0]])).replace(b"estimate", b"whatever")
    with pytest.raises(ics.DataError, match="newer release"):
        pickle.loads(content)
