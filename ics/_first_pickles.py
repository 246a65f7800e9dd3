"""What the first release's pickles need. They name private modules, and hold their attributes."""

import sys
from dataclasses import replace
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

from ics._engine.coordinates import Coordinates
from ics._engine.fastica import FastICAMethod
from ics._engine.scatter_method import ScatterMethod
from ics._engine.stored_method import StoredMethod
from ics._inference.dimension.gaussian_rest import DimensionEstimate
from ics._inference.dimension.ladle import Ladle
from ics._inference.normality.report import NormalityReport
from ics._inference.null.hypothesis import HypothesisTest
from ics._inference.outliers.cutoffs import Cutoffs
from ics._inference.outliers.flagged_rows import Outliers
from ics._numerics.rows import Rows
from ics._results.fitted import Fit
from ics._results.result import Result
from ics._results.summary import Summary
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


def _refit(call: "partial[Any] | None", deferred: bool = False) -> bytes | None:
    """Return the pickled call of the fit, if it had one and not only its settings."""
    return call.args[0] if call is not None and call.func is bytes else None


_NAMES: dict[str, dict[str, Any]] = {
    "_engine.estimator": {"Estimator": SimpleNamespace, "Refit": _refit, "_unpickled": bytes},
    "_engine.fastica": {"fastica": FastICAMethod.of},
    "_engine.fit": {"fit": ScatterMethod.of},
    "_engine.result": {"Result": _becoming(_result)},
    "_engine.saving": {"_remade": dict},
    "_engine.summary": {"Summary": Summary},
    "_inference.cutoffs": {"Cutoffs": Cutoffs},
    "_inference.dimension": {"DimensionEstimate": DimensionEstimate},
    "_inference.flags": {"Outliers": Outliers},
    "_inference.ladle": {"Ladle": Ladle},
    "_inference.normality": {"NormalityReport": NormalityReport},
    "_inference.results": {"HypothesisTest": HypothesisTest},
    "_scatters.m_estimators": {"_user_m_estimate": m_scatter},
    "_scatters.one_step": {"_WithWeight": SimpleNamespace, "_weighted_mean": weighted_scatter},
    "_scatters.value": {"Scatter": _becoming(_scatter)},
}

for _module, _members in _NAMES.items():
    _name = f"ics.{_module}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_members)
