"""A fit to a file and back."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ics._data.datasets import to_dataset
from ics._engine.estimator import Estimator, Refit
from ics._engine.fastica import fastica
from ics._engine.nonlinearities import BUILT_IN
from ics._errors import ScatterError
from ics._numerics.streams import Stream, is_large_map
from ics._results.fit import fit
from ics._results.result import Result
from ics._scatters.recipes import from_recipe

# A subset is saved beside its full fit, on which its standard errors depend.
_FULL = "full_"


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`."""
    from ics._store import netcdf

    whole, fields = result._parent or result, result._fields()
    components = {"component": result._components}
    if whole is not result:
        components[f"{_FULL}component"] = whole._components
        for name, (axes, values) in whole._fields().items():
            fields[_FULL + name] = tuple(_FULL + a if a == "component" else a for a in axes), values
    estimator = whole._estimator
    manifest = {
        "subset": None if whole is result else result.indices,
        "layout": whole._layout,
        "n_obs": whole.n_obs,
        "converged": whole.converged,
        "n_iter": whole.n_iter,
        "method": whole.method,
        "nan_policy": whole._nan_policy,
        "from_pair": whole._from_pair,
        "skewness": whole._skewness,
        "excess_kurtosis": whole._excess_kurtosis,
        "settings": estimator.settings,
        "affine": estimator.affine,
        "influence": estimator.influence,
        "variances": estimator.variances,
        "stages": estimator.stages,
    }
    netcdf.write(to_dataset(result._layout, components, fields, result._facts()), manifest, path)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a fit that `Result.save` wrote.

    No code is run or stored. The fit transforms whether or not its scatters are registered here.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved fit, or is from a newer release.

    Examples
    --------
    >>> import ics, numpy as np, tempfile
    >>> result = ics.fit(np.random.default_rng(0).exponential(size=(100, 3)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.nc")
    ...     np.array_equal(ics.load(f"{folder}/fit.nc").unmixing, result.unmixing)
    True
    """
    from ics._store import netcdf

    with netcdf.reading(path) as (saved, read):
        prefix = "" if saved["subset"] is None else _FULL
        layout, rank = saved["layout"], len(saved["skewness"])
        n, p = layout.rows.size, layout.columns.size
        scores = read(f"{prefix}scores")[0].reshape(n, rank)
        unmixing = np.hstack([part.reshape(rank, -1) for part in read(f"{prefix}unmixing")])
        whole = Result(
            unmixing=unmixing.reshape(rank, p),
            mixing=np.concatenate(read(f"{prefix}mixing"), axis=None).reshape(p, rank),
            location=np.concatenate(read(f"{prefix}location"), axis=None).reshape(p),
            kurtosis=read(f"{prefix}kurtosis")[0].reshape(rank),
            indices=tuple(range(rank)),
            n_obs=saved["n_obs"],
            converged=saved["converged"],
            n_iter=saved["n_iter"],
            method=saved["method"],
            _scores=Stream(scores, scores.shape) if is_large_map(scores) else np.array(scores),
            _skewness=saved["skewness"],
            _excess_kurtosis=saved["excess_kurtosis"],
            _layout=layout,
            _nan_policy=saved["nan_policy"],
            _from_pair=saved["from_pair"],
            _estimator=Estimator(
                Refit(partial(_remade, saved["settings"]), deferred=True),
                saved["settings"],
                *(saved[key] for key in ("affine", "influence", "variances", "stages")),
            ),
        )
        return whole if saved["subset"] is None else whole.subset(saved["subset"])


def _remade(settings: Mapping[str, Any]) -> Any:
    """Return the call that `settings` describe, or None if it had a function that is not here."""
    options = dict(settings)
    if options.pop("function") == "fastica":
        g = options.pop("g")
        known = all(name in BUILT_IN for name in g)
        return partial(fastica, g=g if len(g) > 1 else g[0], **options) if known else None
    try:
        first, second = from_recipe(options.pop("scatter1")), options.pop("scatter2")
        second = list(map(from_recipe, second)) if isinstance(second, list) else from_recipe(second)
    except ScatterError:
        return None
    return partial(fit, scatter1=first, scatter2=second, **options)
