"""A new method, made by the recipe in docs/architecture.md."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ics
from ics._data.request import Request
from ics._engine import method
from ics._fit.fit import run
from ics._linalg.dense import eigh_decreasing
from tests.support import distance, skewed_sources


@dataclass(frozen=True)
class Powers(method.Method, kind="test_powers_method", in_files=False):
    power: float

    def solve(self, white):
        sums = white.rows.weighted_sums(lambda r2: r2**self.power)
        values, turn = eigh_decreasing(sums.products / white.rows.total)
        return method.Solution(unmixer=turn, mixer=turn.T, values=values, description="", n_iter=0)

    def settings(self):
        return {"function": "powers", "power": self.power}


def test_a_registered_method_fits_saves_and_bootstraps_after_loading(tmp_path, monkeypatch):
    X = skewed_sources(200, 3)
    result = run(Powers(1.0), Request(X), "skewness", False)
    assert distance(result.unmixing, ics.fobi(X).unmixing) < 1e-6
    result.save(tmp_path / "fit.nc")
    loaded = ics.load(tmp_path / "fit.nc")
    assert np.array_equal(loaded.transform(X), result.transform(X))
    with pytest.raises(ics.DataError, match="no method 'powers'"):
        loaded.standard_errors(n_resamples=10)
    monkeypatch.setattr(method, "_METHODS", {})
    method.register_method("powers", Powers)
    expected = ics.fobi(X).standard_errors("bootstrap", n_resamples=10)
    assert_allclose(loaded.standard_errors(n_resamples=10), expected)
