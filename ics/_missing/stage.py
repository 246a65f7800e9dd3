"""The stage that imputes a checked sample's missing values, before it is whitened."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ics._data.sample import Sample
from ics._errors import DataError
from ics._linalg.dense import Array
from ics._missing.imputation import NoValues, drawn
from ics._missing.policy import complete_rows, find_missing, imputation_of
from ics._missing.record import Treatment
from ics._rows.rows import Rows
from ics._rows.values import RowValues

# Of a response of labels, so many of the commonest guide the draws.
_MOST_LABELS = 20


class Draws(NamedTuple):
    """How a method wants missing values imputed for its fit, and the seed of that."""

    treatment: Treatment = "donors"
    seed: int = 0


DONORS, NORMAL = Draws(), Draws("normal")


def imputed(sample: Sample, draws: Draws) -> Sample:
    """Return the sample with rows that any scatter can take, and those given as `observed`."""
    filling, rows = sample.filling, sample.rows
    if filling is None:
        return sample
    sample = replace(sample, filling=replace(filling, treatment=draws.treatment))
    if not filling.n_rows:
        return replace(sample, missing=None)
    values = rows.row_values or RowValues()
    if draws.treatment == "breaks":
        row_values = rows.row_values and replace(
            values, counted=complete_rows(rows.source) & sample.counted()
        )
        broken = replace(rows, incomplete=len(sample.empty) + filling.n_rows, row_values=row_values)
        sample = replace(sample, rows=broken, observed=rows)
        if not broken.n:
            raise DataError(
                "Drawn values would break the autocorrelations of a time series, so only complete "
                f"rows are fitted, and there is none.{sample.omissions()}"
            )
        return sample
    counted = None if rows.n == rows.length else sample.counted()
    known = Rows(rows.source, row_values=RowValues(values.weights, None, counted))
    normal = draws.treatment == "normal"
    # A test of the response must not find in the draws what it put there itself.
    guides = None if normal or values.y is None else _guides(values.y, sample.counted())
    try:
        with known.between_passes():
            found = drawn(known, normal, draws.seed, guides)
    except NoValues as error:
        raise DataError(
            f"The rows that count have no value in {sample.name_columns(error.args)}. Leave it out."
        ) from None
    assert sample.missing is not None
    blur = np.where(sample.missing > len(sample.empty), found.blur, 0)
    complete = replace(rows, source=found.values)
    return replace(sample, rows=complete, observed=rows, missing=None, blur=blur)


def with_missing_counted(resample: Sample) -> Sample:
    """Return a resample as `imputed` takes it."""
    scan = find_missing(resample.rows.source)
    if not scan.incomplete:
        return resample
    rows = replace(resample.rows, incomplete=len(scan.empty))
    filling = imputation_of(scan, resample.layout, range(rows.p))
    return replace(resample, rows=rows, missing=scan.missing, filling=filling, empty=scan.empty)


def _guides(y: Any, counted: Any) -> Array:
    """Return the response as columns: normal scores of its ranks, or 0/1 for each label."""
    from scipy.special import ndtri

    levels, codes, counts = np.unique(y[counted], return_inverse=True, return_counts=True)
    if y.dtype.kind == "f":
        columns = ndtri((counts.cumsum() - counts / 2) / counts.sum())[:, None]
    else:
        # The commonest label is what the others leave.
        others = np.argsort(-counts, kind="stable")[1:_MOST_LABELS]
        columns = (np.arange(len(levels))[:, None] == others).astype(float)
    guides = np.zeros((len(y), columns.shape[1]))
    guides[counted] = columns[codes]
    return guides
