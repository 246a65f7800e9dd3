"""Source separation for MNE's recordings. It needs the extra `mne`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ics._data.rank import check_rank
from ics._engine.stored_method import revived
from ics._errors import DataError, require_extra
from ics._numerics.linalg import Array, eigh_decreasing
from ics._results.ica import ica
from ics._results.result import Result

require_extra("mne", "mne")

import mne  # noqa: E402

__all__ = ["fit_ica"]


def fit_ica(
    raw_or_epochs: Any, method: Callable[..., Result] = ica, picks: Any = None, **options: Any
) -> Any:
    """Separate the sources of a recording, and return them as MNE's own ICA object.

    Its `get_sources`, `apply`, `find_bads_eog`, `plot_components` and `save` then work as usual.
    As for any ICA, first filter out the slow drifts, below about 1 Hz.

    Parameters
    ----------
    raw_or_epochs : mne.io.Raw or mne.Epochs
        It is never changed. Spans that are annotated as bad are left out.
    method : callable
        Any function that returns a `Result` for a table, such as `ics.sobi`. No lagged product is
        taken across a bad span, or from one epoch to the next.
    picks : str, list or slice, optional
        The channels, as in MNE. By default, the data channels that are not marked as bad.
    **options
        For `method`. But `rank` acts as MNE's `n_components` does: it keeps the main principal
        directions of channels that are scaled by their type, and not each by itself.

    Returns
    -------
    mne.preprocessing.ICA
        Its components are in the order of the result. MNE knows only its own methods, so its
        `method` reads "infomax".

    See Also
    --------
    ics.ica : The default method.

    References
    ----------
    .. [1] Gramfort et al. (2013), for MNE.

    Examples
    --------
    >>> import ics.mne, mne, numpy as np
    >>> channels = 1e-5 * np.random.default_rng(0).laplace(size=(4, 2000))
    >>> raw = mne.io.RawArray(channels, mne.create_info(4, 100, "eeg"), verbose=False)
    >>> ics.mne.fit_ica(raw).get_sources(raw).ch_names
    ['ICA000', 'ICA001', 'ICA002', 'ICA003']
    """
    if not isinstance(raw_or_epochs, mne.io.BaseRaw | mne.BaseEpochs):
        raise DataError(
            f"Expected MNE's Raw or Epochs, got {type(raw_or_epochs).__name__}. For a table, call "
            "ics.ica."
        )
    info = _picked(raw_or_epochs.info, picks)
    rows, places = _good_rows(raw_or_epochs, info.ch_names)
    types = np.array(info.get_channel_types())
    mean, units = rows.mean(axis=0), np.ones(len(types))
    for kind in set(types):
        # Volts and teslas differ by many orders of magnitude.
        units[types == kind] = np.sqrt(rows[:, types == kind].var(axis=0).mean()) or 1
    covariance = np.atleast_2d(np.cov(rows.T)) / np.outer(units, units)

    if (rank := check_rank(options.pop("rank", "auto"))) is None:
        result = _fitted(method, rows, places, options)
        mixing, mean = result.mixing / units[:, None], result.location
    else:
        axes = _leading_axes(covariance, rank)
        result = _fitted(method, (rows - mean) @ (axes / units).T, places, options)
        mixing, mean = axes.T @ result.mixing, mean + result.location @ axes * units

    found = mne.preprocessing.ICA(result.rank if result.rank > 1 else None, method="infomax")
    # MNE rebuilds the channels from orthonormal axes, of which the first span the sources.
    axes = np.linalg.svd(mixing).U.T
    found.info, found.ch_names = info, list(info.ch_names)
    found.current_fit = "raw" if isinstance(raw_or_epochs, mne.io.BaseRaw) else "epochs"
    found.n_components_, found.n_samples_, found.n_iter_ = result.rank, len(rows), result.n_iter
    found.pre_whitener_, found.pca_mean_, found.pca_components_ = units[:, None], mean / units, axes
    found.pca_explained_variance_ = np.maximum(np.vecdot(axes @ covariance, axes), 0)
    found.mixing_matrix_ = axes[: result.rank] @ mixing
    found.unmixing_matrix_ = np.linalg.inv(found.mixing_matrix_)
    found.reject_, found._ica_names = None, [f"ICA{k:03d}" for k in range(result.rank)]
    return found


def _picked(info: Any, picks: Any) -> Any:
    """Return the description of the chosen channels, in the recording's order."""
    # MNE reads `picks` only for a recording, so this is one of a single moment.
    moment = mne.io.RawArray(np.zeros((info["nchan"], 1)), info.copy(), verbose=False)
    moment.pick("data" if picks is None else picks, exclude="bads", verbose=False)
    kinds = zip(moment.ch_names, moment.get_channel_types(), strict=True)
    names = {name for name, kind in kinds if kind != "ref_meg" or picks is not None}
    return mne.pick_info(info, [j for j, name in enumerate(info.ch_names) if name in names])


def _good_rows(recording: Any, names: list[str]) -> tuple[Array, Any]:
    """Return the moments that are not bad, as rows, and their places in time."""
    if isinstance(recording, mne.io.BaseRaw):
        rows = recording.get_data(names, reject_by_annotation="NaN", verbose=False).T
        places = np.arange(len(rows))
    else:
        epochs = recording.get_data(names, verbose=False)
        count, _, length = epochs.shape
        rows = epochs.transpose(0, 2, 1).reshape(-1, len(names))
        # An epoch's length apart, so that no lag reaches from one to the next.
        places = (2 * length * np.arange(count)[:, None] + np.arange(length)).ravel()
    if not (good := ~np.isnan(rows).any(axis=1)).any():
        raise DataError("Nothing is left to fit: all of the recording is bad, or holds NaN.")
    return (rows, places) if good.all() else (rows[good], places[good])


def _leading_axes(covariance: Array, rank: float) -> Array:
    variances, axes = eigh_decreasing(covariance)
    if rank > len(axes):
        raise DataError(f"rank={rank} exceeds the {len(axes)} channels. Lower it.")
    count = rank if rank >= 1 else np.searchsorted(variances.cumsum(), rank * variances.sum()) + 1
    return axes[: int(count)]


def _fitted(
    method: Callable[..., Result], rows: Array, places: Any, options: dict[str, Any]
) -> Result:
    """Fit the rows; and again with their gaps, if the method proves to go by their order."""
    if not isinstance(result := method(rows, **options), Result):
        raise DataError(f"method must return an ics.Result, not {type(result).__name__}.")
    in_time = any(scatter.ordered for scatter in revived(result._fit.method).scatters)
    if not in_time or places[-1] - places[0] < len(rows):
        return result
    series = np.full((places[-1] + 1, rows.shape[1]), np.nan)
    series[places] = rows
    taken = inspect.signature(method).parameters.values()
    if any(each.name == "nan_policy" or each.kind is each.VAR_KEYWORD for each in taken):
        options = options | {"nan_policy": "omit"}
    return method(series, **options)
