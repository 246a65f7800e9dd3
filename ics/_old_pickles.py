"""The private names that earlier releases' pickles hold.

The first release pickled its classes by their modules. The second stored records, but the Dask
graph of a lazy result still names its tasks.
"""

import sys
from dataclasses import replace
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ics._clusters.mixture import Mixtures
from ics._dimension.gaussian_rest import DimensionEstimate
from ics._dimension.ladle import Ladle
from ics._engine.coordinates import Coordinates
from ics._engine.fastica import FastICAMethod
from ics._engine.scatter_method import ScatterMethod
from ics._engine.stored_method import StoredMethod
from ics._normality.report import NormalityReport
from ics._null.hypothesis import HypothesisTest
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.sampling import draw_places, patch_chunk, rows_at
from ics._outliers.cutoffs import Cutoffs
from ics._outliers.flagged_rows import Outliers, measure, measure_block, measure_unseen
from ics._outliers.measured import with_cells
from ics._outliers.normal_reach import reach
from ics._outliers.profile import ColumnProfile
from ics._outliers.subspace import Subspace
from ics._records import restore
from ics._results.fitted import Fit, in_used_columns
from ics._results.result import Result
from ics._scatters.definition import PROPERTIES
from ics._scatters.m_estimators import m_scatter
from ics._scatters.one_step import weighted_scatter
from ics._scatters.pairwise import Symmetrized, symmetrized
from ics._scatters.registry import BUILT_IN
from ics._scatters.scatter import Scatter
from ics._store.migrations import upgraded


def _becoming(convert: Any) -> type:
    """Return a class whose objects, once unpickled, become what `convert` makes of them."""

    def set_state(self: Any, state: dict[str, Any]) -> None:
        value = convert(state)
        self.__class__ = type(value)
        vars(self).update(vars(value))

    return type("Stored", (), {"__setstate__": set_state})


def _scatter(state: dict[str, Any]) -> Scatter:
    function, parameters = state["_function"], state["parameters"]
    if isinstance(function, Symmetrized):
        found = symmetrized(function.inner)
    elif isinstance(function, SimpleNamespace):
        found = function.estimator(function.weight)
    else:
        ours = (each for each in BUILT_IN.values() if each.function is function)
        found = next(ours, Scatter("", function))
    kept = {key: state[key] for key in ("name", *PROPERTIES) if key in state}
    return replace(found, **kept, parameters={**found.parameters, **parameters})


def _result(state: dict[str, Any]) -> Result:
    if state["_parent"] is not None:
        return state["_parent"].subset(list(state["indices"]))
    estimator = vars(state["_estimator"])
    saved = upgraded({key.lstrip("_"): value for key, value in (estimator | state).items()})
    arrays = {key: state[key] for key in ("unmixing", "mixing", "location", "kurtosis")}
    fit = Fit(
        method=StoredMethod(estimator["settings"], estimator["refit"]),
        coordinates=Coordinates(**arrays, **saved["coordinates"]),
        rows=Rows(saved["scores"], incomplete=saved["incomplete"]),
        layout=saved["layout"],
        nan_policy=saved["nan_policy"],
        indices=saved["indices"],
    )
    return Result(fit)


def _outliers(state: dict[str, Any]) -> Outliers:
    """The release kept no values of the rows, so they are rebuilt from their scores."""
    fit, k = state["fit"]._fit, len(state["components"])
    location, unmixing, mixing = in_used_columns(fit)
    count = fit.rows.n if fit.rank < len(location) else 20_000
    sampled = rows_at(fit.rows.source, draw_places(fit.rows, count, np.random.default_rng(0)))
    cells = _rebuilt(location, mixing, sampled)
    profile = ColumnProfile.of(cells)
    flat = Subspace.of(location, unmixing, mixing, cells, profile, cut=False)
    if flat is not None:
        flat = _allowing_for_a_cut(flat, sampled)
    unseen = state["_layout"] is not fit.layout
    kept = Rows(state["_measures"][:, 1:], incomplete=None)
    found = Outliers(
        **state | {"_measures": measure(kept, k)},
        _cells=None,
        _profile=profile,
        _unseen=unseen,
        _flat=flat,
        _reach=reach(sampled, k, fit.rows.n),
        _rule="skewness",
        _remarks=("The values shown are rebuilt from the coordinates kept.",) if unseen else (),
    )
    scores = kept if unseen else fit.rows
    rebuilt = scores.map(partial(_rebuilt, location, mixing[:, : scores.p]), len(location))
    return with_cells(found, Rows(rebuilt))


def _measures(k: int, scores: Array) -> Array:
    """The task in the Dask graph of an outlier result."""
    return np.column_stack([np.square(scores[:, :k]).sum(axis=1), scores[:, :k]])


def _rebuilt(location: Array, mixing: Array, scores: Array) -> Array:
    return scores @ mixing.T + location


def _allowing_for_a_cut(flat: Subspace, scores: Array) -> Subspace:
    """Widen the tolerances if `rank` cut directions off, which the release did not record.

    The projection on the kept directions is symmetric in units of the columns' standard deviations.
    The rebuilt columns have those only if nothing was cut.
    """
    spreads = np.hypot.reduce(flat.mixing @ np.linalg.qr(scores - scores.mean(axis=0)).R.T, axis=1)
    spreads = np.where(spreads > 0, spreads / np.sqrt(len(scores)), flat.tolerances)
    loadings, weights = flat.mixing / spreads[:, None], flat.unmixing * spreads
    if np.allclose(loadings @ (weights @ weights.T), weights.T, atol=1e-3 * np.abs(weights).max()):
        return flat
    # A column's own standard deviation is at most this.
    widest = spreads / np.sqrt(np.maximum((loadings * weights.T).sum(axis=1), 1e-12))
    return replace(flat, tolerances=np.where(flat.constant, flat.tolerances, 10 * widest))


def _refit(call: "partial[Any] | None", deferred: bool = False) -> bytes | None:
    """Return the pickled call of the fit, if it had one and not only its settings."""
    return call.args[0] if call is not None and call.func is bytes else None


_NAMES: dict[str, dict[str, Any]] = {
    "_engine.estimator": {"Estimator": SimpleNamespace, "Refit": _refit, "_unpickled": bytes},
    "_engine.fastica": {"fastica": FastICAMethod.of},
    "_engine.fit": {"fit": ScatterMethod.of},
    "_engine.result": {"Result": _becoming(_result)},
    "_engine.saving": {"_remade": dict},
    "_engine.summary": {"Summary": _becoming(partial(restore, "summary", 1))},
    "_first_pickles": {"_measures": _measures, "_rebuilt": _rebuilt},
    "_inference.cutoffs": {"Cutoffs": Cutoffs},
    "_inference.dimension": {"DimensionEstimate": DimensionEstimate},
    "_inference.flags": {"Outliers": _becoming(_outliers), "_measure_block": _measures},
    "_inference.ladle": {"Ladle": Ladle},
    "_inference.normality": {"NormalityReport": NormalityReport},
    "_inference.results": {"HypothesisTest": HypothesisTest},
    "_inference.clusters.mixture": {"Mixtures": Mixtures},
    "_inference.outliers.flagged_rows": {
        "_measure_block": measure_block,
        "_measure_unseen": measure_unseen,
    },
    "_inference.outliers.sampling": {"_patch": patch_chunk},
    "_scatters.m_estimators": {"_user_m_estimate": m_scatter},
    "_scatters.one_step": {"_WithWeight": SimpleNamespace, "_weighted_mean": weighted_scatter},
    "_scatters.value": {"Scatter": _becoming(_scatter)},
}

_PACKAGES = "_inference", "_inference.clusters", "_inference.outliers"

for _module, _members in (dict.fromkeys(_PACKAGES, ()) | _NAMES).items():
    _name = f"ics.{_module}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_members)
