"""The public surface, which later releases may extend but not change.

`python -m tests.test_public_api > tests/public_api.txt` writes it anew.
"""

import argparse
import dataclasses
import inspect
import re
import subprocess
import sys
import tomllib
from functools import cached_property
from pathlib import Path

import pytest

import ics
from ics._cli.parser import build_parser

# Callers receive these, and may name them, but do not construct them.
NOT_CONSTRUCTED = [
    ics.Outliers,
    ics.Report,
    ics.Result,
    ics.Scatter,
    ics.Screening,
    ics.Summary,
    ics.asymptotics.Recommendation,
    ics.dimension.DimensionEstimate,
    ics.dimension.Ladle,
    ics.normality.Explanation,
    ics.normality.HypothesisTest,
    ics.normality.NormalityReport,
]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    text = str(found.replace(parameters=bare, return_annotation=found.empty))
    return re.sub(r"<function (\w+) at \w+>", r"\1", text)


def of_class(name, kind):
    if issubclass(kind, Exception):
        yield f"{name}: {kind.__base__.__name__}"
        return
    yield name if kind in NOT_CONSTRUCTED else name + signature(kind)
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("ics")]
    members = {key: member for base in ours for key, member in vars(base).items()}
    for key in sorted({*members, *fields}):
        member = members.get(key)
        if key.startswith("_") and key != "__call__":
            continue
        if inspect.isfunction(member):
            yield f"{name}.{key}{signature(member)}"
        elif key in fields or isinstance(member, property | cached_property):
            yield f"{name}.{key}"


def of_module(module):
    for key in module.__all__:
        member, name = getattr(module, key), f"{module.__name__}.{key}"
        if inspect.ismodule(member):
            yield from of_module(member)
        elif inspect.isclass(member):
            yield from of_class(name, member)
        else:
            yield name + signature(member)


def of_command(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from of_command(command)
        else:
            yield f"{parser.prog} {' '.join(action.option_strings) or action.dest}"


def surface():
    for module in (ics, ics.mne, ics.plot, ics.sklearn):
        yield from of_module(module)
    yield from (f"scatter {value!r}" for value in ics.available_scatters().values())
    yield from of_command(build_parser())


def test_the_public_names_and_signatures_are_those_on_record():
    recorded = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert list(surface()) == recorded


def test_no_public_module_is_off_the_record():
    files = {path.stem for path in Path(ics.__file__).parent.iterdir() if path.name[0] != "_"}
    assert files - {"py", "mne", "plot", "sklearn"} <= set(ics.__all__)


def test_the_version_is_the_projects():
    with Path(__file__).parents[1].joinpath("pyproject.toml").open("rb") as file:
        assert ics.__version__ == tomllib.load(file)["project"]["version"]


@pytest.mark.parametrize(("extra", "package"), [("mne", "mne"), ("sklearn", "sklearn")])
def test_a_missing_extra_says_how_to_install_it(extra, package):
    code = f"import sys; sys.modules[{package!r}] = None; import ics; ics.{extra}"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f'pip install "ics-toolkit[{extra}]"' in run.stderr.splitlines()[-1]


if __name__ == "__main__":
    print(*surface(), sep="\n")
