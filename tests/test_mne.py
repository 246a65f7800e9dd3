"""`ics.mne.fit_ica` beside MNE's own ICA, and the warning of `ics.ica` about rounding noise."""

import dask.array as da
import mne
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import ics
from benchmarks.recordings import load
from ics.mne import fit_ica
from tests.support import conditioned_matrix, series, shared_file

MIXING = conditioned_matrix(4, 10)
X = stats.zscore(np.random.default_rng(0).gamma([1, 2, 4, 6], size=(2000, 4))) @ MIXING.T
FIT = ics.ica(X)
NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
N = 4050
BLINKS = np.exp(-(((np.arange(N)[:, None] / 100 - np.arange(1, 40, 2.9)) / 0.08) ** 2)).sum(axis=1)

lost_rank = pytest.mark.filterwarnings("ignore::ics.RankWarning")
# Where only its samples or axes matter, MNE stops after one step.
pytestmark = pytest.mark.filterwarnings("ignore:FastICA did not converge")


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def placed(raw):
    """The recording, with its electrodes spread over the top of a sphere."""
    names = [raw.ch_names[j] for j in mne.pick_types(raw.info, eeg=True)]
    turns, heights = 2.4 * np.arange(len(names)), np.linspace(0.1, 0.9, len(names))
    spots = np.c_[np.sqrt(1 - heights[:, None] ** 2) * np.c_[np.cos(turns), np.sin(turns)], heights]
    places = dict(zip(names, 0.09 * spots, strict=True))
    return (
        raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head")) if names else raw
    )


def recording(table, types="eeg"):
    info = mne.create_info(["Fp1", "Fp2", "Cz", "Oz", "EOG", "Pz"][: table.shape[1]], 100, types)
    raw = mne.io.RawArray(table.T, info, verbose=False)
    return placed(raw)


def test_mne_takes_the_fit_as_its_own(tmp_path):
    noise = np.random.default_rng(0).normal(size=2000)
    table = 1e-5 * np.c_[X, FIT.scores[:, 0] + 0.1 * noise, noise]
    spoilt = np.vstack([table, table[:300] ** 2 * 1e7])
    raw = recording(spoilt, ["eeg"] * 4 + ["eog", "eeg"])
    raw.info["bads"] = ["Pz"]
    raw.set_annotations(mne.Annotations([20], [3], ["BAD_movement"]))
    with mne.utils.use_log_level("error"):
        ics.mne.fit_ica(raw).save(tmp_path / "found-ica.fif")
        found, clean = (
            mne.preprocessing.read_ica(tmp_path / "found-ica.fif"),
            raw.copy().crop(0, 19.99),
        )
        assert_allclose(found.get_sources(clean).get_data().T, FIT.scores, atol=1e-4)
        assert found.find_bads_eog(clean, threshold=0.9, measure="correlation")[0] == [0]
        cleaned = found.apply(clean, exclude=[0]).get_data().T
        maps = found.get_components()
        pyplot.close(found.plot_components(show=False))
    assert_allclose(cleaned * 1e5, np.c_[FIT.remove(0, X), table[:, 4:] * 1e5], atol=1e-4)
    assert_allclose(maps / maps[0, 0], FIT.mixing / FIT.mixing[0, 0], atol=1e-4)
    with pytest.raises(ics.DataError, match=r"ics\.mne\.fit_ica"):
        ics.fit(raw)


def test_channels_of_other_units_and_a_lower_rank_lose_nothing():
    table = np.c_[X[:, :3] * 1e-5, X[:, 3] * 1e-13] + 1e-14
    raw = recording(table, ["eeg"] * 3 + ["mag"])
    for rank in ("auto", 3, 0.5):
        found = ics.mne.fit_ica(raw, rank=rank)
        assert_allclose(found.get_sources(raw).get_data().std(axis=1, ddof=1), 1)
        assert_allclose(found.apply(raw.copy(), verbose=False).get_data().T, table, rtol=1e-6)


def test_no_lag_reaches_from_one_epoch_to_the_next():
    table = series(2000, memories=(0.9, 0.5, 0, -0.6)) @ MIXING.T * 1e-5
    pieces = table.T.reshape(4, 100, 20).swapaxes(0, 1)
    found = [
        ics.mne.fit_ica(mne.EpochsArray(each, recording(table).info, verbose=False), ics.sobi)
        for each in (pieces, pieces[np.random.default_rng(0).permutation(100)])
    ]
    assert_allclose(*(each.get_components() for each in found), atol=1e-6)


def blinking(types="eeg", size=15, first_samp=0):
    """Ten channels, of whose sources one blinks with this size."""
    rng = np.random.default_rng(0)
    found = rng.laplace(size=(10, N))
    found[0] = size * (BLINKS + 0.01 * found[0])
    info = mne.create_info(NAMES, 100, types)
    units = [[1e-5 if kind == "eeg" else 1e-13] for kind in info.get_channel_types()]
    raw = mne.io.RawArray(units * (3 * conditioned_matrix(10, 5) @ found), info, first_samp)
    return placed(raw)


def peer(inst, n_components=None, max_iter=1000, **options):
    made = mne.preprocessing.ICA(n_components, random_state=0, max_iter=max_iter)
    return made.fit(inst, **options)


def reread(raw, folder, fmt="single"):
    raw.save(folder / "saved_raw.fif", fmt=fmt, overwrite=True)
    return mne.io.read_raw_fif(folder / "saved_raw.fif", preload=True).filter(1, None)


def marked(raw, *bads):
    raw.info["bads"] = list(bads)
    return raw


def referenced(raw):
    return raw.set_eeg_reference(projection=True).apply_proj()


def with_ssp(raw):
    return raw.add_proj(mne.compute_proj_raw(blinking(MIXED, 0), n_grad=1, n_mag=1, n_eeg=0))


def with_offsets(raw):
    return raw.apply_function(
        lambda x: x + np.linspace(-0.02, 0.02, 10)[:, None], channel_wise=False
    )


def compensated(raw):
    weights = {"nrow": 8, "ncol": 2, "row_names": NAMES[:8], "col_names": NAMES[8:]}
    weights["data"] = np.linspace(-0.2, 0.2, 16).reshape(8, 2)
    grade = {"ctfkind": 0x47314252, "kind": 1, "save_calibrated": False, "data": weights}
    raw.info["comps"].append(grade | {"rowcals": np.ones(8), "colcals": np.ones(2)})
    return raw.apply_gradient_compensation(1)


def epoched(raw, **options):
    events = mne.make_fixed_length_events(raw)
    return mne.Epochs(raw, events, tmin=0, tmax=0.99, baseline=None, **options)


MIXED = ["mag"] * 3 + ["grad"] * 4 + ["eeg"] * 3
WITH_REFERENCES = ["mag"] * 8 + ["ref_meg"] * 2
EARLIER = fit_ica(blinking(size=1e-3), "jade", n_components=9)
# Each gives the channels' types, the steps that a recording goes through, and `picks`.
HISTORIES = {
    "inactive projector": ("eeg", lambda x, _: x.set_eeg_reference(projection=True), None),
    "projector, then a bad channel": ("eeg", lambda x, _: marked(referenced(x), "C3"), None),
    "a bad channel, then a projector": ("eeg", lambda x, _: referenced(marked(x, "C3")), None),
    "projector and subset": ("eeg", lambda x, _: referenced(x), NAMES[:7]),
    "projector, saved": ("eeg", lambda x, at: reread(referenced(x), at), None),
    "reference, saved": ("eeg", lambda x, at: reread(x.set_eeg_reference(), at), None),
    "offsets, saved": ("eeg", lambda x, at: reread(with_offsets(x).set_eeg_reference(), at), None),
    "one channel as reference": ("eeg", lambda x, _: x.set_eeg_reference(["O2"]), "eeg"),
    "interpolated, saved": (
        "eeg",
        lambda x, at: reread(marked(x, "C3").interpolate_bads(origin=(0, 0, 0)), at),
        None,
    ),
    "earlier ICA, saved": ("eeg", lambda x, at: reread(EARLIER.apply(x, exclude=[3]), at), None),
    "SSP": (MIXED, lambda x, at: marked(reread(with_ssp(x).apply_proj(), at), "C3"), None),
    "SSP and one type": (MIXED, lambda x, _: with_ssp(x).apply_proj(), "meg"),
    "compensated": (WITH_REFERENCES, lambda x, _: compensated(x), "meg"),
    "epochs": ("eeg", lambda x, _: marked(epoched(referenced(x), preload=True), "C3"), None),
}


@lost_rank
@pytest.mark.parametrize("history", HISTORIES)
def test_it_finds_as_many_components_as_mne_and_cleans_as_well(history, tmp_path):
    types, steps, picks = HISTORIES[history]
    inst, calm = (steps(blinking(types, size), tmp_path) for size in (15, 0))
    before = inst.get_data().copy()
    fit_ica(inst, picks=picks).save(tmp_path / "ours-ica.fif")
    assert_array_equal(inst.get_data(), before)
    ours, theirs = mne.preprocessing.read_ica(tmp_path / "ours-ica.fif"), peer(inst, picks=picks)
    assert (ours.n_components_, ours.ch_names) == (theirs.n_components_, theirs.ch_names)

    def rows(each, names=None):
        values = each.get_data(names)
        return (values if values.ndim == 2 else np.hstack(values)).T

    def error(found):
        sources = rows(found.get_sources(inst))
        blink = np.abs(np.corrcoef(sources.T, BLINKS[: len(sources)])[-1, :-1]).argmax()
        cleaned = rows(found.apply(inst.copy(), exclude=[blink]), found.ch_names)
        due = rows(theirs.apply(calm.copy()), found.ch_names)
        return np.linalg.norm(((cleaned - due) / theirs.pre_whitener_.T).std(axis=0))

    assert_allclose(rows(ours.get_sources(inst)).std(axis=0, ddof=1), 1, rtol=1e-3)
    # Both are estimates, so either may be ahead by chance.
    assert error(ours) < 1.25 * error(theirs)


@pytest.mark.parametrize("n_components", [4, 0.9])
def test_the_spare_axes_are_those_of_mne(n_components):
    raw = blinking(MIXED)
    ours, theirs = fit_ica(raw, "jade", n_components=n_components), peer(raw, n_components, 1)
    assert ours.n_components_ == theirs.n_components_
    for kept in (8, 0.99):
        both = (x.apply(raw.copy(), n_pca_components=kept).get_data() for x in (ours, theirs))
        # MNE's scale for a type also counts the small differences of its channels' means.
        assert_allclose(*(x / theirs.pre_whitener_ for x in both), atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decim": 3},
        {"start": 100, "stop": 3000},
        {"start": 1.5, "stop": 100.0, "decim": 2},
        {"reject_by_annotation": False},
        {"reject": {"eeg": 1e-3, "eog": 1e-9}},
        {"reject": {"eeg": 1e-3}, "flat": {"eeg": 1e-7}, "tstep": 0.333, "decim": 4},
        {"picks": ["Fp1", "F3", "C3"]},
        {"picks": slice(2, 7)},
        {"picks": [0, 4, 5]},
    ],
    ids=str,
)
@pytest.mark.parametrize("date", [None, 1e9])
def test_it_fits_the_samples_that_mne_fits(options, date):
    raw = marked(blinking(first_samp=777), "C3").set_meas_date(date)
    raw[1, 700:704], raw[2, 2000:2300] = 2e-3, 0
    raw.set_annotations(mne.Annotations([3.01, 9, 30], [1.5, 1, 0.2], ["bad", "fine", "BAD_jump"]))
    ours, theirs = fit_ica(raw, "fobi", **options), peer(raw, None, 1, **options)
    for name in ("n_samples_", "ch_names", "reject_", "drop_inds_"):
        assert getattr(ours, name, None) == getattr(theirs, name, None)
    assert_allclose(*(x.pca_mean_ * x.pre_whitener_[:, 0] for x in (ours, theirs)), rtol=1e-8)


def test_epochs_are_decimated_and_left_as_they_were():
    epochs = epoched(blinking(), reject={"eeg": 3e-4})
    with pytest.warns(UserWarning, match="no effect on Epochs"):
        ours = fit_ica(epochs, "fobi", decim=3, reject={"eeg": 1e-9})
    assert len(epochs.events) == 40
    assert ours.n_samples_ == peer(epochs, None, 1, decim=3).n_samples_


def test_a_method_may_be_named_with_the_options_of_mne():
    raw = recording(1e-5 * X)
    usual = {"random_state": 97, "max_iter": "auto", "fit_params": {"extended": True}}
    due = {"picard": FIT, "infomax": FIT, "fastica": ics.fastica(X, g="tanh"), "jade": ics.jade(X)}
    for name, result in due.items():
        sources = fit_ica(raw, name, **usual).get_sources(raw).get_data()
        assert_allclose(sources.T, result.scores, atol=1e-3)
    fit_ica(raw, lambda rows, random_state: ics.fobi(rows), random_state=0)


def test_lost_rank_is_told_and_never_exceeded(tmp_path):
    raw = reread(blinking().set_eeg_reference(), tmp_path)
    for options in ({}, {"n_components": 10}, {"rank": 10}):
        with pytest.warns(ics.RankWarning, match="n_components=9"):
            assert fit_ica(raw, "fobi", **options).n_components_ == 9
    assert fit_ica(raw, "fobi", n_components=9).n_components_ == 9
    weak = recording(1e-5 * X @ np.linalg.inv(MIXING.T) @ conditioned_matrix(4, 1e4))
    assert fit_ica(weak, n_components=4).n_components_ == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "amica"}, "'jade'"),
        ({"n_components": 11}, "exceed the 10"),
        ({"n_components": 1.0}, "n_components, unless"),
        ({"n_components": 3, "rank": 3}, "only one"),
        ({"decim": 0}, "decim must"),
        ({"start": 50.0}, "nothing to fit"),
        ({"stop": "end"}, "stop must"),
        ({"reject": 1e-4}, "reject must"),
        ({"reject": {"EEG": 1e-4}}, "key of reject"),
        ({"reject": {"eeg": 1e-9}}, "Widen the limits"),
        ({"flat": {}, "tstep": 0}, "tstep must"),
        ({"picks": "meg"}, "no channels"),
        ({"nan_policy": "drop"}, "nan_policy must"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ics.DataError, match=words):
        fit_ica(blinking(), **options)


def test_nan_takes_out_nothing_in_silence():
    raw = blinking()
    raw[3, 1000:1100] = np.nan
    with pytest.warns(UserWarning, match="NaN in F4 takes out 100 of 4,050"):
        fit_ica(raw, "fobi")
    with pytest.raises(ics.DataError, match="NaN in F4"):
        fit_ica(raw, nan_policy="raise")
    assert fit_ica(raw, "fobi", nan_policy="omit").n_samples_ == N - 100
    spanned = raw.copy().set_annotations(mne.Annotations([10], [1], ["bad"]))
    assert fit_ica(spanned, "fobi", nan_policy="raise").n_samples_ == N - 100
    raw[3, 1000:] = np.nan
    with pytest.warns(UserWarning, match="3,050 of"):
        fit_ica(raw, "fobi", nan_policy="omit")
    raw[3, :] = np.nan
    with pytest.warns(UserWarning, match="left out: F4"):
        assert fit_ica(raw, "fobi").n_components_ == 9


@lost_rank
def test_filling_keeps_the_samples_and_the_rank(tmp_path):
    whole = reread(blinking().set_eeg_reference(), tmp_path)
    raw = whole.copy()
    raw[3, 1000:3000], raw[4, 2500:3500] = np.nan, np.nan
    found = fit_ica(raw, nan_policy="fill")
    assert (found.n_samples_, found.n_components_) == (N, 9)
    sources = (x.get_sources(whole).get_data()[0] for x in (found, fit_ica(whole)))
    assert np.corrcoef(*sources)[0, 1] > 0.99


def rounded_and_filtered(offset):
    table = blinking().get_data().T * 1e5 + offset * np.linspace(-1, 1, 10)
    table = (table - table.mean(axis=1, keepdims=True)).astype(np.float32).astype(float)
    return signal.sosfiltfilt(signal.butter(4, 0.02, "highpass", output="sos"), table, axis=0)


@pytest.mark.parametrize("offset", [0, 3000])
def test_ica_names_the_rank_without_rounding_noise(offset):
    table = rounded_and_filtered(offset)
    for given in (table, table * np.geomspace(1e-100, 1e100, 10)):
        with pytest.warns(ics.RankWarning, match="Pass rank=9 "):
            ics.ica(given, tol=0.1)
    assert [ics.ica(table, rank=rank, tol=0.1).rank for rank in (9, 10)] == [9, 10]


def test_rounding_noise_is_seen_on_dask_and_beside_gaps():
    table = np.c_[rounded_and_filtered(0), np.full(N, np.nan)]
    table[::7, 2] = np.nan
    with pytest.warns(ics.RankWarning, match="Pass rank=9 "):
        ics.ica(da.from_array(table), nan_policy="omit", tol=0.1)


def test_units_far_rows_and_real_differences_are_not_rounding_noise():
    rng = np.random.default_rng(0)
    begin = rng.uniform(0, 3e7, 2000)
    ics.ica(np.c_[X, begin, begin + rng.exponential(200, 2000)])
    ics.ica(X * [1e-12, 1, 1e12, 1e-5] + [0, 1e6, 0, 0])
    ics.ica(np.vstack([X, np.full(4, 1e9)]))


@pytest.mark.parametrize("name", ["eeg_bci2000", "eeg_eeglab", "foetal_ecg"])
def test_real_recordings_have_rounding_noise_only_once_they_lose_rank(name):
    table = load(shared_file(f"data/more/recordings/{name}.npz"))[0][:2500, :20]
    ics.ica(table, tol=1)
    saved = (table - table.mean(axis=1, keepdims=True)).astype(np.float32).astype(float)
    with pytest.warns(ics.RankWarning, match=f"Pass rank={table.shape[1] - 1} "):
        ics.ica(saved[1:] - 0.9 * saved[:-1], tol=1)
