"""`ics.Blocks` offers all that an iterated scatter needs."""

import doctest
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ics
from ics._scatters import registry
from tests.support import reference, relative_eigenvalues, table

OFFERED = {name for name in vars(ics.Blocks) if not name.startswith("_")}


class OnlyBlocks:
    """Rows with no member but those that `ics.Blocks` documents."""

    def __init__(self, rows):
        self._rows = rows

    def __getattr__(self, name):
        assert name in OFFERED, f"ics.Blocks has no {name}"
        member = getattr(self._rows, name)
        if name in ("mapped", "settled", "observations"):
            return lambda *given: OnlyBlocks(member(*given))
        return member


def written_t(**names):
    """The manual's t, on rows that hide all but `ics.Blocks`. `names` join its globals."""
    page = Path(__file__).parents[2].joinpath("docs/custom-scatters.md").read_text("utf-8")
    examples = doctest.DocTestParser().get_examples(page)
    source = next(each.source for each in examples if "def my_t" in each.source)
    exec(source, {"ics": ics, "np": np, **names})
    written = ics.scatter("my_t").function
    ics.register_scatter("strict", affine=True, blocks=True, weights=True)(
        lambda rows: written(OnlyBlocks(rows), df=4)
    )
    return ics.scatter("strict")


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_the_manuals_t_gives_rs_estimate():
    X, expected = table("synthetic_sources"), reference("synthetic_sources")["scatters"]["t df=4"]
    # R's own iteration stops at this agreement.
    assert_allclose(relative_eigenvalues(expected["matrix"], written_t()(X).matrix), 1, 1e-5)


def test_the_manuals_t_takes_the_same_steps_on_dask():
    X, three_steps = table("synthetic_sources"), written_t(range=lambda _: range(3))
    lazy = three_steps(da.from_array(X, (300, -1)))
    assert_allclose(relative_eigenvalues(three_steps(X).matrix, lazy.matrix), 1, 1e-9)


def test_the_manuals_t_takes_weights_and_differences():
    manuals_t = written_t()
    X, counts = table("synthetic_sources")[:40], np.arange(40) % 3
    assert_allclose(manuals_t(X, weights=counts).matrix, manuals_t(X.repeat(counts, 0)).matrix)
    differences = (X[:, None] - X)[~np.eye(40, dtype=bool)] / np.sqrt(2)
    assert_allclose(ics.symmetrized(manuals_t)(X).matrix, manuals_t(differences).matrix)
