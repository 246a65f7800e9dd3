"""The private names that earlier releases' pickles hold.

The first release pickled its classes by their modules. Later ones store records, but the Dask graph
of a lazy result still names its tasks, and a user's pickled function names those that it calls.
"""

import sys
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ics._data.columns import ColumnProfile
from ics._engine.coordinates import Coordinates
from ics._engine.method import StoredMethod
from ics._engine.scatter_method import ScatterMethod
from ics._fit.fitted import Fit, in_used_columns
from ics._fit.result import Result
from ics._ica.fastica import FastICAMethod
from ics._io.store.migrations import upgraded
from ics._linalg.dense import Array
from ics._outliers.cutoffs import reach
from ics._outliers.outliers import Outliers, measure, measure_block, measure_unseen
from ics._outliers.reference import Subspace
from ics._outliers.result import with_cells
from ics._records import restore
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, patch_chunk, rows_at
from ics._scatters.m_estimators import m_scatter
from ics._scatters.one_step import weighted_scatter
from ics._scatters.pairwise import Symmetrized, symmetrized
from ics._scatters.registry import BUILT_IN
from ics._scatters.scatter import PROPERTIES, Scatter
from ics._screen.model import ScreenModel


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


# Modules that have moved, and those that now hold what they held.
_MOVED = {
    "_causes.explain": "_normality.causes.explain",
    "_clusters.gapped": "_missing.mixtures",
    "_data.lazy_frames": "_data.frames",
    "_data.missing": "_missing.policy",
    "_dimension.gaussian_rest": "_dimension.non_gaussian",
    "_inference.clusters.mixture": "_clusters.mixture",
    "_inference.cutoffs": "_outliers.cutoffs",
    "_inference.dimension": "_dimension.non_gaussian",
    "_inference.ladle": "_dimension.ladle",
    "_inference.normality": "_normality.verdict",
    "_inference.outliers.drivers": "_outliers.drivers",
    "_inference.outliers.screening": "_screen.result",
    "_inference.results": "_null.hypothesis",
    "_normality.report": "_normality.verdict _normality.kankainen _normality.mardia "
    "_normality.henze_zirkler",
    "_numerics.chunks": "_rows.dask_arrays",
    "_numerics.conditional": "_missing.conditional",
    "_numerics.partitions": "_rows.dask_frames",
    "_numerics.row_order": "_rows.dask_frames",
    "_numerics.rows": "_rows.rows",
    "_numerics.sampling": "_rows.sampling",
    "_outliers.flagged_rows": "_outliers.outliers",
    "_outliers.leading": "_outliers.outliers",
    "_outliers.screen": "_screen.screen",
    "_outliers.screen_model": "_screen.model",
    "_outliers.screening": "_screen.result",
    "_results.fastica": "_ica.fastica",
    "_results.fit": "_fit.fit",
    "_results.fitted": "_fit.fitted",
    "_results.ica": "_ica.likelihood",
    "_scatters.high_breakdown": "_scatters.mcd _scatters.s_estimators",
}
# Names that now mean something else, or nothing.
_REPLACED: dict[str, dict[str, Any]] = {
    "_engine.estimator": {"Estimator": SimpleNamespace, "Refit": _refit, "_unpickled": bytes},
    "_engine.fastica": {"fastica": FastICAMethod.of},
    "_engine.fit": {"fit": ScatterMethod.of},
    "_engine.result": {"Result": _becoming(_result)},
    "_engine.saving": {"_remade": dict},
    "_engine.summary": {"Summary": _becoming(partial(restore, "summary", 1))},
    "_first_pickles": {"_measures": _measures, "_rebuilt": _rebuilt},
    "_inference.flags": {"Outliers": _becoming(_outliers), "_measure_block": _measures},
    "_inference.outliers.flagged_rows": {
        "_measure_block": measure_block,
        "_measure_unseen": measure_unseen,
    },
    "_inference.outliers.gauge": {"Gauge": ScreenModel},
    "_inference.outliers.sampling": {"_patch": patch_chunk},
    "_scatters.m_estimators": {"_user_m_estimate": m_scatter},
    "_scatters.one_step": {"_WithWeight": SimpleNamespace, "_weighted_mean": weighted_scatter},
    "_scatters.value": {"Scatter": _becoming(_scatter)},
}


def _module(name: str) -> ModuleType:
    """Return a module of this name. If there is none, make an empty one, and its packages too."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        _module(name.rpartition(".")[0])
        return sys.modules.setdefault(name, ModuleType(name))


def _member(homes: str, name: str) -> Any:
    for home in homes.split():
        if not name.startswith("__") and hasattr(module := import_module(f"ics.{home}"), name):
            return getattr(module, name)
    raise AttributeError(name)


for _name, _homes in _MOVED.items():
    vars(_module(f"ics.{_name}"))["__getattr__"] = partial(_member, _homes)
for _name, _members in _REPLACED.items():
    vars(_module(f"ics.{_name}")).update(_members)
