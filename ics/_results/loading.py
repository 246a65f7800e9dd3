"""Opening what was saved."""

import os
from typing import Any

from ics._results.result import Result
from ics._results.saving import read


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote: a fit, or a result of `screen`, `outliers` or `cluster`.

    The file holds no code, so loading runs none. What is loaded can transform and judge new rows
    even if its scatters are not registered in this program.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved result, or is from a newer release.

    See Also
    --------
    ics.Result.save : Write a fit.
    ics.Screening.save : Write a detector.
    ics.Clusters.save : Write groups.

    Examples
    --------
    >>> import ics, numpy as np, tempfile
    >>> result = ics.fit(np.random.default_rng(0).exponential(size=(100, 3)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.nc")
    ...     np.array_equal(ics.load(f"{folder}/fit.nc").unmixing, result.unmixing)
    True
    """
    fit, model, arrays = read(path)
    return Result(fit) if model is None else model.loaded(Result(fit), arrays)
