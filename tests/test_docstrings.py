"""The sections that the docstring of each public function and class must have."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import ics

DOCS = Path(__file__).parents[1] / "docs"
# NumPy's order.
SECTIONS = [
    "Parameters",
    "Attributes",
    "Returns",
    "Raises",
    "Warns",
    "See Also",
    "Notes",
    "References",
    "Examples",
]
# Every other function outside `ics.plot` computes a statistic, and so has a source to cite.
NO_METHOD = {
    "ics.available_scatters",
    "ics.load",
    "ics.register_scatter",
    "ics.report",
    "ics.scatter",
    "ics.testing.check_scatter",
}


def members(module):
    for key in module.__all__:
        member = getattr(module, key)
        if inspect.ismodule(member):
            yield from members(member)
        else:
            yield f"{module.__name__}.{key}", member


PUBLIC = dict(pair for module in (ics, ics.mne, ics.plot, ics.sklearn) for pair in members(module))


def sections(member):
    _, *parts = re.split(r"^(\w[\w ]+)\n-{3,}\n", inspect.cleandoc(member.__doc__), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def required(name, member):
    if inspect.isclass(member):
        stands_alone = issubclass(member, Exception) or member is ics.Summary
        return set() if stands_alone else {"See Also"}
    if name in NO_METHOD or name.startswith("ics.plot."):
        return {"See Also"}
    return {"See Also", "References"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_its_sections_in_order(name):
    found = sections(PUBLIC[name])
    assert required(name, PUBLIC[name]) <= set(found)
    assert list(found) == [title for title in SECTIONS if title in found]


def test_see_also_names_what_exists():
    for member in PUBLIC.values():
        text = sections(member).get("See Also", "")
        entries = re.findall(r"^(\S.*?) : ", text, re.M)
        assert bool(entries) == bool(text), member
        for names in entries:
            for name in names.split(", "):
                assert pkgutil.resolve_name(name) is not member


def test_a_paper_is_cited_as_in_the_manual_or_by_authors_and_year():
    manual = " ".join((DOCS / "references.md").read_text("utf-8").split())
    for name, member in PUBLIC.items():
        text = sections(member).get("References", "")
        entries = re.split(r"\.\. \[\d+\] ", text)[1:]
        assert bool(entries) == bool(text), name
        for entry in entries:
            paper = " ".join(entry.split())
            is_short = re.fullmatch(r"[^()]+ \(\d{4}\)(, for [^.]+)?\.", paper)
            assert is_short or f"- {paper}" in manual, name


def test_the_manual_gives_a_source_for_each_built_in_scatter():
    _, references = (DOCS / "scatters.md").read_text("utf-8").split("## References")
    built_in = {
        name
        for name, value in ics.available_scatters().items()
        if value.function.__module__.startswith("ics.")
    }
    assert built_in - set(re.findall(r"`(\w+)`", references)) == {"cov"}
