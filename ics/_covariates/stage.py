"""The stage of the door that takes the covariates out, so that all else sees only residuals."""

from dataclasses import replace

import numpy as np

from ics._covariates.adjustment import Adjusted, Adjustment, Regress
from ics._covariates.coding import refuse_or_omit
from ics._covariates.design import ROUNDINGS, Design, LeastSquares
from ics._covariates.reading import design_of
from ics._covariates.robust import deleted_scales, robust_fit
from ics._data.beside import Given
from ics._data.sample import Sample
from ics._errors import DataError, RankWarning, warn
from ics._linalg.dense import EPS, Array, Mask
from ics._missing.policy import NewRows, complete_rows, find_missing, imputation_of
from ics._missing.stage import Draws, imputed
from ics._rows.blocks import gathered
from ics._rows.rows import Rows
from ics._rows.values import RowValues

# A row is not imputed if its own leverage is higher, as in a group of under five. Its draws would
# shape the residuals of the others, which the tests would then take for a departure.
_MOST_IMPUTED_LEVERAGE = 0.2 + 1e-9


def without_unknown(sample: Sample) -> Sample:
    """Omit the rows that lack a covariate."""
    if sample.covariates is None or not (unknown := sample.covariates.design.groups < 0).any():
        return sample
    return _without(sample, unknown)


def adjusted(sample: Sample, how: Regress, draws: Draws) -> Sample:
    """Return the sample with its missing values imputed, as residuals if it has covariates."""
    if sample.covariates is None:
        return imputed(sample, draws)
    coding, design = sample.covariates
    if sample.filling is not None and sample.filling.n_rows:
        sample = _imputed_within(sample, design, how, draws)
    else:
        sample = imputed(sample, draws)
    counted = _counted(sample)
    plain = _least_squares(sample, design, counted)
    if len(alone := np.flatnonzero(counted)[plain.alone]):
        counted[alone] = False
        plain = _least_squares(sample, design, counted)

    source: Array = sample.rows.source
    table = source if counted.all() else source[counted]
    fit = plain if how == "plain" else robust_fit(plain, table)
    sizes = _sizes(table)
    # That of the arithmetic, or of a column's storage in single precision.
    blur = np.maximum(ROUNDINGS * EPS, sample.epsilon) * sizes
    adjustment = Adjustment(coding, how, fit.basis, fit.coefficients(table), blur, len(alone))

    if how == "studentized":
        stretch, deviations = deleted_scales(fit, plain)
        residuals, scales = adjustment.applied(source, design, (counted, deviations / stretch))
        scales[counted] = deviations
    else:
        residuals, scales = adjustment.applied(source, design)
    # The largest of all the residuals may be that much more.
    most = np.maximum(ROUNDINGS**2 * EPS * sizes, 4 * blur)
    _clear_constants(sample, table, residuals, counted, most)
    found = Adjusted(adjustment, plain, source, sample.given.source, scales, alone)
    # Of the rows that do not count, those that can be predicted keep their residuals.
    lost = np.isnan(scales) & (design.groups >= 0)
    lost[alone] = True
    if (observed := sample.observed) is not None:
        # Those of a time series' incomplete rows were not imputed.
        own = np.where(counted[:, None], residuals, adjustment.applied(observed.source, design)[0])
        observed = replace(observed, source=np.where(np.isnan(observed.source), np.nan, own))
    sample = replace(_holding(sample, residuals), observed=observed, adjusted=found)
    sample = replace(sample, blur=np.maximum(sample.blur, blur))
    return _without(sample, lost) if lost.any() else sample


def adjusted_new_rows(adjustment: Adjustment, new: NewRows, given: Given, strict: bool) -> NewRows:
    """Return new rows as their residuals. Unless `strict`, omit those that have none."""
    design = design_of(adjustment.coding, given, new.layout, strict)
    table = np.asarray(gathered(new.rows.source), dtype=np.float64)
    found, scales = adjustment.applied(table, design)
    if (lost := np.isnan(scales) & (design.groups >= 0)).any():
        refuse_or_omit(
            f"The fitted rows say nothing of covariates such as those of "
            f"{new.layout.locate(int(lost.argmax()))}: too few had that level, or none had "
            "that combination.",
            strict,
        )
    incomplete = 0
    if not new.has_missing and (new.rows.incomplete or np.isnan(scales).any()):
        incomplete = int(np.isnan(found).any(axis=1).sum())
    return new._replace(rows=Rows(found, incomplete=incomplete), unadjusted=(table, scales))


def _sizes(table: Array) -> Array:
    """Return each column's usual size. It is a median, so that a gross error blurs no others."""
    some = np.abs(table[:: len(table) // 1000 + 1])
    sizes, upper = np.quantile(some, [0.5, 0.75], axis=0)
    # Where half of the values are 0, an imputed one may be 0 but for rounding.
    return np.where(sizes > EPS * upper, sizes, some.mean(axis=0))


def _holding(sample: Sample, values: Array) -> Sample:
    return replace(sample, rows=replace(sample.rows, source=values))


def _counted(sample: Sample) -> Mask:
    """Return which rows count, and have all their values."""
    if sample.rows.incomplete:
        return np.asarray(sample.counted() & complete_rows(sample.rows.source))
    return sample.counted().copy()


def _without(sample: Sample, rows: Mask) -> Sample:
    """Return the sample in which these rows are omitted, as if they had no value."""

    def emptied(given: Rows, partly: bool) -> Rows:
        source = np.where(rows[:, None], np.nan, given.source)
        missing = np.isnan(source).all(axis=1) if partly else np.isnan(source).any(axis=1)
        values = given.row_values
        if values is not None:
            counted = ~rows if values.counted is None else values.counted & ~rows
            values = replace(values, counted=counted)
        return replace(given, source=source, incomplete=int(missing.sum()), row_values=values)

    imputes = sample.filling is not None
    observed = sample.observed and emptied(sample.observed, True)
    sample = replace(sample, rows=emptied(sample.rows, imputes and not observed), observed=observed)
    if sample.filling is None:
        return replace(sample, empty=np.union1d(sample.empty, np.flatnonzero(rows)))
    scan, before = find_missing(sample.given.source), sample.filling
    counts = imputation_of(scan, sample.layout, np.flatnonzero(sample.used_columns))
    filling = replace(before, n_rows=counts.n_rows, columns=counts.columns)
    missing = None if sample.missing is None else scan.missing
    return replace(sample, filling=filling, empty=scan.empty, missing=missing)


def _least_squares(sample: Sample, design: Design, rows: Mask) -> LeastSquares:
    if not rows.any():
        raise DataError(
            "No row is left to analyse: each lacks a value or a covariate, or has covariates that "
            "no other row shares, as an identifier would. Use fewer covariates, or fewer levels."
        )
    weights = (sample.rows.row_values or RowValues()).weights
    taken = slice(None) if rows.all() else rows
    return LeastSquares(design[taken], None if weights is None else weights[taken])


def _imputed_within(sample: Sample, design: Design, how: Regress, draws: Draws) -> Sample:
    """Impute what a first regression leaves, so that each draw suits its row's covariates."""
    counted, missing = sample.counted(), np.isnan(sample.rows.source)
    whole = _least_squares(sample, design, counted)
    small = np.zeros(len(counted), dtype=bool)
    small[counted] = whole.leverages > _MOST_IMPUTED_LEVERAGE
    counted = counted & ~(unfit := small & missing.any(axis=1))
    predicted = np.zeros(missing.shape)
    for j, column in enumerate(sample.rows.source.T):
        fit = _least_squares(sample, design, seen := counted & ~missing[:, j])
        fit = fit if how == "plain" else robust_fit(fit, column[seen, None])
        columns, variances = fit.basis.within(design)
        coefficients = fit.coefficients(column[seen, None])
        predicted[:, [j]] -= coefficients.residuals(predicted[:, [j]], design.groups, columns)
        # Ties must stay ties, or rounding would pass for the column's spread.
        exact = np.abs(column - predicted[:, j]) < ROUNDINGS * EPS * _sizes(column[seen])
        predicted[exact, j] = column[exact]
        # No row of that group has a value in this column.
        unfit |= np.isnan(variances)
    if (unfit := unfit & sample.counted()).any():
        sample = _without(sample, unfit)
    found = imputed(_holding(sample, sample.rows.source - predicted), draws)
    given: Array = sample.rows.source
    complete = np.where(np.isnan(given), gathered(found.rows.source) + predicted, given)
    return replace(_holding(found, complete), observed=found.observed and sample.rows)


def warn_of_design(sample: Sample) -> None:
    """Name the rows that were alone, and the numbers that the other covariates determine."""
    if sample.adjusted is None:
        return
    coding, fit = sample.adjusted.adjustment.coding, sample.adjusted.plain
    if len(alone := sample.adjusted.alone):
        warn(
            f"No other row shares the group or the covariates of "
            f"{sample.layout.rows.listed(alone.tolist(), 'row')}. Such a row cannot be judged, and "
            "is left out.",
            UserWarning,
        )
    # Nested categories repeat each other too, but are ordinary.
    relations = np.abs(fit.basis.relations) * np.ptp(fit.design.numbers, axis=0)[:, None]
    involved = (relations > 1e-3 * relations.max(axis=0, initial=0)).any(axis=1)
    involved |= ~np.ptp(fit.design.numbers, axis=0).astype(bool)
    numbers = [j for j in coding.owners[involved].tolist() if isinstance(coding.levels[j], float)]
    if numbers:
        warn(
            f"{coding.called(numbers[-1])} is constant, or the other covariates determine it, so "
            "it adds nothing. Leave it out.",
            RankWarning,
        )


def _clear_constants(
    sample: Sample, table: Array, residuals: Array, counted: Mask, most: Array
) -> None:
    """Make the residuals of constant columns 0, and refuse others that are only rounding."""
    # A few rows show nearly all columns to be neither.
    some = residuals[np.flatnonzero(counted)[:: len(table) // 100 + 1]]
    for j in np.flatnonzero(np.abs(some).max(axis=0) <= most).tolist():
        if np.ptp(table[:, j]) <= most[j]:
            residuals[counted, j] = 0
        elif np.abs(residuals[counted, j]).max() <= most[j]:
            raise DataError(
                f"The covariates explain {sample.name_columns([j])} exactly, so nothing is left of "
                "it. Leave it out of the table. If it is a covariate itself, pass its name."
            )
