"""Source separation for MNE's recordings. It needs the extra `mne`."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ics._data.door import admit
from ics._data.rank import WhiteSample, rank_above_rounding
from ics._data.request import Request
from ics._data.sample import Sample
from ics._engine.method import revived
from ics._errors import (
    DataError,
    RankWarning,
    check_integer,
    check_switch,
    require_choice,
    require_extra,
    warn,
)
from ics._fit.fit import amuse, fobi, jade, kjade, sobi
from ics._fit.result import Result
from ics._ica.fastica import fastica
from ics._ica.likelihood import ica
from ics._linalg.dense import Array, Indices, eigh_decreasing
from ics._missing.policy import too_empty
from ics._rows.rows import Rows

require_extra("mne", "mne")

import mne  # noqa: E402

__all__ = ["fit_ica"]

_OURS: list[Callable[..., Result]] = [ica, fastica, jade, kjade, fobi, sobi, amuse]
_BY_NAME = {method.__name__: method for method in _OURS} | {
    # MNE's FastICA takes tanh. The others maximize the likelihood, as `ica` does.
    "fastica": partial(fastica, g="tanh"),
    "infomax": ica,
    "extended-infomax": ica,
    "picard": ica,
}
# Our methods draw nothing at random, log nothing, and find light- and heavy-tailed sources alike.
_NEEDLESS = ("random_state", "rng", "verbose", "extended", "ortho")
# MNE's documented default, so that both find as many components.
_DEFAULT_SHARE = 0.999999


def fit_ica(
    raw_or_epochs: Any,
    method: str | Callable[..., Result] = ica,
    picks: Any = None,
    *,
    n_components: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    decim: int | None = None,
    reject: Mapping[str, float] | None = None,
    flat: Mapping[str, float] | None = None,
    tstep: float = 2.0,
    reject_by_annotation: bool = True,
    nan_policy: str | None = None,
    **options: Any,
) -> Any:
    """Separate the sources of a recording, and return them as MNE's own ICA object.

    Its `get_sources`, `apply`, `find_bads_eog`, `plot_components` and `save` then work as usual.
    As for any ICA, first filter out the slow drifts, below about 1 Hz.

    Parameters
    ----------
    raw_or_epochs : mne.io.Raw or mne.Epochs
        It is never changed. Its active projectors are applied to the chosen channels, as in MNE.
    method : str or callable
        "ica", "fastica", "jade", "kjade", "fobi", "sobi" or "amuse", or any function that returns
        a `Result` for a table. "fastica" takes g="tanh", as MNE's does. "infomax",
        "extended-infomax" and "picard" stand for `ics.ica`. No lagged product is taken across a
        span that is left out, or from one epoch to the next.
    picks : str, list or slice, optional
        The channels, as in MNE. By default, the data channels that are not marked as bad.
    n_components : int or float, optional
        The number of principal directions to separate, or the share of the variance that they must
        hold, with the channels scaled by their type. By default that is 0.999999, as in MNE, with a
        `RankWarning` if it leaves fewer than there are channels. A number that reaches into
        rounding noise is lowered, with that warning. `rank` is another name for it.
    start, stop : int or float, optional
        The part of a Raw to fit: integers are samples, and floats are seconds.
    decim : int, optional
        Fit only one sample in so many. Lags count the samples that are kept.
    reject, flat : dict, optional
        The greatest and the least peak-to-peak amplitude for each type of the chosen channels,
        such as ``{"eeg": 200e-6}``. Pieces of a Raw that break a limit are left out.
    tstep : float
        The length of those pieces, in seconds.
    reject_by_annotation : bool
        Whether to leave out the spans of a Raw that are annotated as bad.
    nan_policy : {"raise", "omit", "fill"}, optional
        For NaN in what is left. "omit" leaves out the samples that hold any, and warns if they are
        the majority. By default it does the same, but always warns. "fill" imputes the missing
        values from similar samples. A channel with no value, or too few to impute, is left out with
        a warning.
    **options
        For `method`, such as `max_iter`. Our own methods also take MNE's `fit_params` and
        max_iter="auto". They ignore `random_state`, `rng`, `verbose`, `extended` and `ortho`.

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
    >>> ics.mne.fit_ica(raw, "jade", n_components=3, decim=2).get_sources(raw).ch_names
    ['ICA000', 'ICA001', 'ICA002']
    """
    if not isinstance(raw_or_epochs, mne.io.BaseRaw | mne.BaseEpochs):
        raise DataError(
            f"Expected MNE's Raw or Epochs, got {type(raw_or_epochs).__name__}. For a table, call "
            "ics.ica."
        )
    asked = _asked(n_components, options.pop("rank", None))
    function, options = _chosen(method, options)
    step = 1 if decim is None else check_integer("decim", decim, 1)
    if nan_policy is not None:
        require_choice("nan_policy", nan_policy, ("raise", "omit", "fill"))
    info = _picked(raw_or_epochs.info, picks)

    dropped = None
    if continuous := isinstance(raw_or_epochs, mne.io.BaseRaw):
        annotated = check_switch("reject_by_annotation", reject_by_annotation)
        rows, places = _raw_rows(raw_or_epochs, info.ch_names, start, stop, step, annotated)
        if reject is not None or flat is not None:
            kept, dropped = _within_limits(rows, info, reject, flat, tstep, step)
            rows, places = rows[kept], places[kept]
    else:
        if any(each is not None for each in (start, stop, reject, flat)):
            warn(
                "As in MNE, start, stop, reject and flat have no effect on Epochs. Call their crop "
                "or drop_bad first.",
                UserWarning,
            )
        rows, places = _epoch_rows(raw_or_epochs, info.ch_names, step)
    rows, places, info = _without_nan(rows, places, info, nan_policy)

    found = _separated(_projected(rows, info), places, info, asked, function, options)
    found.current_fit = "raw" if continuous else "epochs"
    if dropped is not None:
        found.reject_, found.drop_inds_ = reject and dict(reject), dropped
    return found


def _asked(n_components: Any, rank: Any) -> float | None:
    """Return the number or the share that either name asks for."""
    named = {"n_components": n_components, "rank": rank}
    given = [(name, value) for name, value in named.items() if str(value) not in ("None", "auto")]
    if len(given) > 1:
        raise DataError("n_components and rank mean the same here. Pass only one of them.")
    for name, value in given:
        if isinstance(value, Real) and 0 < float(value) < 1:
            return float(value)
        return check_integer(f"{name}, unless it is a share between 0 and 1,", value, 1)
    return None


def _chosen(method: Any, options: dict[str, Any]) -> tuple[Callable[..., Result], dict[str, Any]]:
    """Return the function that `method` means, and the options that are for it."""
    if not callable(method):
        require_choice("method, unless it is a function,", method, _BY_NAME)
        method = _BY_NAME[method]
    if getattr(method, "func", method) in _OURS:
        options |= options.pop("fit_params", None) or {}
        options = {name: value for name, value in options.items() if name not in _NEEDLESS}
        if options.get("max_iter") == "auto":
            del options["max_iter"]
    return method, options


def _picked(info: Any, picks: Any) -> Any:
    """Return the description of the chosen channels, in the recording's order."""
    # MNE reads `picks` only for a recording, so this is one of a single moment. Each channel's
    # value is its place.
    plain = mne.create_info(info.ch_names, info["sfreq"], info.get_channel_types())
    plain["bads"] = list(info["bads"])
    moment = mne.io.RawArray(np.arange(info["nchan"])[:, None], plain, verbose=False)
    picks = "data" if picks is None else picks
    try:
        moment.pick(picks, exclude="bads", verbose=False)
    except (ValueError, IndexError, TypeError) as error:
        raise DataError(f"picks={picks!r} chooses no channels. Pass others. {error}") from None
    chosen = np.unique(moment.get_data()).astype(int)
    # Reference sensors record the room, so they take part only if they are asked for.
    words = set(np.ravel(picks).tolist()) if not isinstance(picks, slice) else set()
    if words & {"data", "meg"} and "ref_meg" not in words:
        chosen = chosen[np.array(info.get_channel_types(chosen)) != "ref_meg"]
    return mne.pick_info(info, chosen, verbose=False)


def _raw_rows(
    raw: Any, names: list[str], start: Any, stop: Any, step: int, annotated: bool
) -> tuple[Array, Indices]:
    """Return every `step`-th moment that is not bad, as rows, and their places in time."""
    first, last = _moment(raw, "start", start, 0), _moment(raw, "stop", stop, raw.n_times)
    if first >= last:
        raise DataError(f"start={start} and stop={stop} leave nothing to fit. Widen the span.")
    places = np.arange(last - first)
    if annotated and len(raw.annotations):
        # A blank channel shows the bad spans apart from the recording's own NaN.
        blank = mne.io.RawArray(
            np.zeros((1, raw.n_times)), mne.pick_info(raw.info, [0]), raw.first_samp, verbose=False
        )
        blank.annotations.append(
            raw.annotations.onset, raw.annotations.duration, raw.annotations.description
        )
        marks = blank.get_data([0], first, last, reject_by_annotation="NaN", verbose=False)
        places = places[~np.isnan(marks[0])]
    rows = raw.get_data(names, first, last, verbose=False).T
    return rows if len(places[::step]) == len(rows) else rows[places[::step]], places[
        ::step
    ] // step


def _moment(raw: Any, name: str, value: Any, default: int) -> int:
    """Return the sample that an integer counts, or that a float gives in seconds."""
    if value is None:
        return default
    if not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a sample's number or a time in seconds, not {value!r}.")
    sample = value if isinstance(value, Integral) else raw.time_as_index(value)[0]
    return min(max(int(sample), 0), int(raw.n_times))


def _epoch_rows(epochs: Any, names: list[str], step: int) -> tuple[Array, Indices]:
    """Return every `step`-th moment of each epoch, as rows, and their places in time."""
    # Reading epochs that are not loaded drops their bad ones, so a copy is read.
    values = (epochs if epochs.preload else epochs.copy()).get_data(names, verbose=False)
    count, _, length = (values := values[:, :, ::step]).shape
    # An epoch's length apart, so that no lag reaches from one to the next.
    places = (2 * length * np.arange(count)[:, None] + np.arange(length)).ravel()
    return values.transpose(0, 2, 1).reshape(-1, len(names)), places


def _within_limits(
    rows: Array, info: Any, reject: Any, flat: Any, tstep: Any, step: int
) -> tuple[Indices, list[tuple[int, int]]]:
    """Return the rows of the whole pieces that keep to the limits, and the others' bounds."""
    if not isinstance(tstep, Real) or not 0 < float(tstep) < math.inf:
        raise DataError(f"tstep must be a positive number of seconds, not {tstep!r}.")
    length = math.ceil(math.ceil(tstep * info["sfreq"]) / step)
    numbers = np.arange(len(rows) // length * length).reshape(-1, length)
    pieces = rows[: numbers.size].reshape(len(numbers), length, rows.shape[1])
    ranges = np.fmax.reduce(pieces, axis=1) - np.fmin.reduce(pieces, axis=1)
    bad = (ranges > _limits("reject", reject, info)) | (ranges < _limits("flat", flat, info))
    if (bad := bad.any(axis=1)).all():
        raise DataError(
            f"Nothing is left to fit: no piece of {tstep} s keeps to reject={reject} and "
            f"flat={flat}. Widen the limits, which are in volts and teslas, or lower tstep."
        )
    return numbers[~bad].ravel(), [(first, first + length) for first in numbers[bad, 0].tolist()]


def _limits(name: str, limits: Any, info: Any) -> Array:
    """Return each channel's limit, or NaN if it has none or is marked as bad."""
    limits = {} if limits is None else limits
    if not isinstance(limits, Mapping) or not all(
        isinstance(limit, Real) and float(limit) >= 0 for limit in limits.values()
    ):
        raise DataError(f'{name} must give amplitudes, as {{"eeg": 2e-4}} does, not {limits!r}.')
    types = info.get_channel_types()
    for kind in limits:
        require_choice(f"Each key of {name}", kind, mne.channel_indices_by_type(info))
    each = np.array([limits.get(kind, np.nan) for kind in types], dtype=float)
    return np.where(np.isin(info.ch_names, info["bads"]), np.nan, each)


def _without_nan(
    rows: Array, places: Indices, info: Any, policy: str | None
) -> tuple[Array, Indices, Any]:
    """Return finite rows, their places, and the description of the channels that have values."""

    def named(channels: Any) -> str:
        names = np.array(info.ch_names)[channels].tolist()
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")

    if (infinite := np.isinf(rows).any(axis=0)).any():
        raise DataError(f"There is infinity in {named(infinite)}. Mark those spans as bad.")
    if (missing := np.isnan(rows)).all():
        raise DataError("Nothing is left to fit: all of the recording is bad, or holds NaN.")
    if not missing.any():
        return rows, places, info
    advice = 'Mark those channels or spans as bad, or pass nan_policy="fill".'
    if policy == "raise":
        raise DataError(f"There is NaN in {named(missing.any(axis=0))}. {advice}")
    values = len(rows) - missing.sum(axis=0)
    if (empty := too_empty(values) if policy == "fill" else values == 0).any():
        warn(f"Channels with too few values besides NaN are left out: {named(empty)}.", UserWarning)
        info = mne.pick_info(info, np.flatnonzero(~empty), verbose=False)
        rows, missing = rows[:, ~empty], missing[:, ~empty]
    lost = missing.all(axis=1) if policy == "fill" else missing.any(axis=1)
    said = f"NaN in {named(missing.any(axis=0))} takes out {lost.sum():,} of {len(rows):,} samples."
    if lost.all():
        raise DataError(f"Nothing is left to fit: {said} {advice}")
    if lost.mean() > (0 if policy is None else 1 / 2):
        warn(said if policy == "fill" else f"{said} {advice}", UserWarning)
    rows, places = rows[~lost], places[~lost]
    if policy == "fill":
        rows = admit(Request(rows, nan_policy="fill")).rows.to_array()
    return rows, places, info


def _projected(rows: Array, info: Any) -> Array:
    """Return the rows as MNE's ICA will see them, after the active projectors of these channels."""
    if not any(projector["active"] for projector in info["projs"]):
        return rows
    # MNE itself shows what it does, when an ICA that unmixes nothing is given each channel in turn.
    p = rows.shape[1]
    idle = _ica_object(info, np.ones(p), np.zeros(p), np.eye(p), np.ones(p), np.eye(p))
    units = mne.io.RawArray(np.eye(p), info.copy(), verbose=False)
    return np.asarray(rows @ idle.get_sources(units).get_data().T)


def _separated(
    rows: Array,
    places: Indices,
    info: Any,
    asked: float | None,
    method: Callable[..., Result],
    options: dict[str, Any],
) -> Any:
    """Fit the main principal directions of the rows, and return MNE's object."""
    n, p = rows.shape
    # Less their first row, constant channels are exactly 0.
    if not (moved := rows - rows[0]).any():
        raise DataError(f"No channel varies in the {n:,} samples to fit. Choose others.")
    moved -= moved.mean(axis=0)
    covariance = moved.T @ moved / (n - 1)
    del moved
    types, units = np.array(info.get_channel_types()), np.ones(p)
    for kind in set(types):
        # Volts and teslas differ by many orders of magnitude.
        units[types == kind] = np.sqrt(covariance.diagonal()[types == kind].mean()) or 1
    covariance /= np.outer(units, units)
    variances, axes = eigh_decreasing(covariance)
    count = _count(rows, variances, asked)

    # Where nothing is cut off, the method sees the channels themselves.
    whole = asked is None and count == p
    forth, back = (np.eye(p), np.diag(1 / units)) if whole else (axes[:count] / units, axes[:count])
    if options.get("location") is not None:
        options = options | {"location": forth @ np.broadcast_to(options["location"], p)}
    result = _fitted(method, rows if whole else rows @ forth.T, places, options)
    mean = rows.mean(axis=0)
    mixing, mean = back.T @ result.mixing, mean / units + (result.location - forth @ mean) @ back

    # MNE rebuilds the channels from orthonormal axes, of which the first span the sources. Both
    # those and the spare ones must be principal, since `n_pca_components` keeps the first.
    parts = np.split(np.linalg.svd(mixing).U.T, [result.rank])
    axes = np.vstack([eigh_decreasing(x @ covariance @ x.T)[1] @ x for x in parts if len(x)])
    variances = np.maximum(np.vecdot(axes @ covariance, axes), 0)
    found = _ica_object(info, units, mean, axes, variances, axes[: result.rank] @ mixing)
    found.n_samples_, found.n_iter_ = n, result.n_iter
    return found


def _count(rows: Array, variances: Array, asked: float | None) -> int:
    """Return how many principal directions to separate."""
    p, held = len(variances), np.maximum(variances, 0).cumsum()
    share = asked if asked is not None and asked < 1 else _DEFAULT_SHARE
    enough = min(int(np.searchsorted(held, share * held[-1])) + 1, p)
    if asked is None:
        if enough < p:
            warn(
                f"The {p} channels have rank {enough}: the other directions hold under a millionth "
                "of the variance, as after an average reference, an interpolation or a projector. "
                f"Pass n_components={enough} to confirm that, or another number.",
                RankWarning,
            )
        return enough
    if asked > p:
        raise DataError(f"{asked} components exceed the {p} channels. Lower n_components or rank.")
    count = enough if asked < 1 else int(asked)
    if held[count - 2] < _DEFAULT_SHARE * held[-1] or count == 1:
        return count
    white = WhiteSample.of(Sample.of(Rows(rows)))
    if (real := rank_above_rounding(white.inverse, white.rows.settled())) < count:
        warn(
            f"The {p} channels have rank {real}, and beyond it only rounding noise, so there are "
            f"{real} components and not {count}. Pass n_components={real} to confirm that.",
            RankWarning,
        )
    return min(real, count)


def _fitted(
    method: Callable[..., Result], rows: Array, places: Indices, options: dict[str, Any]
) -> Result:
    """Fit the rows; and again with NaN for those left out, if the method goes by their order."""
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


def _ica_object(
    info: Any, units: Array, mean: Array, axes: Array, variances: Array, mixing: Array
) -> Any:
    """Return MNE's object for channels = units · (mean + the first `axes` · mixing · sources)."""
    count = len(mixing)
    found = mne.preprocessing.ICA(
        count if count > 1 else None,
        method="infomax",
        allow_ref_meg="ref_meg" in info.get_channel_types(),
    )
    found.info, found.ch_names, found.current_fit = info, list(info.ch_names), "raw"
    found.pre_whitener_, found.pca_mean_, found.pca_components_ = units[:, None], mean, axes
    found.pca_explained_variance_, found.n_components_ = variances, count
    found.mixing_matrix_, found.unmixing_matrix_ = mixing, np.linalg.inv(mixing)
    found.reject_, found._ica_names = None, [f"ICA{k:03d}" for k in range(count)]
    return found
