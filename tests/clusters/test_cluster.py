"""Which groups `cluster` finds. The tables are quick forms of benchmarks/cluster_study.py."""

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import ics
from benchmarks import cluster_study as study
from benchmarks import cluster_tables as tables
from ics._clusters import mixture, points
from ics._clusters.bulk import _core
from ics._clusters.points import Ties
from ics._clusters.search import iterate
from ics._data.whitening import whiten
from ics._rows.rows import Rows

SEEDS = st.integers(0, 2**32 - 1)


def three_groups(seed=0):
    return study.with_outliers(np.random.default_rng(seed), 0, 0, False)


@pytest.mark.parametrize(("seed", "n"), [(0, 300), (1, 600)])
def test_finds_small_groups_among_noise(seed, n):
    X, labels = study.unequal_groups(np.random.default_rng(seed), n)
    groups = ics.cluster(X, max_clusters=5)
    assert groups.n_clusters == 3
    assert adjusted_rand_score(labels, groups.labels) > 0.95
    assert groups.supported
    assert groups.warnings == ()


@pytest.mark.parametrize("df", [None, 4, 1])
@pytest.mark.parametrize(("n", "p"), [(20, 2), (60, 15), (300, 4)])
def test_a_normal_or_t_table_is_one_group(n, p, df):
    rng = np.random.default_rng([n, p])
    drawn = (study.one_group(rng, n, p, df) for _ in range(2))
    assert [ics.cluster(X, max_clusters=3).n_clusters for X in drawn] == [1] * 2


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_change_the_groups_of_a_tiny_table_on_a_lattice(seed):
    X = np.random.default_rng(seed).integers(3, size=(12, 6))
    moved = X * np.geomspace(0.01, 70, 6) + 100
    np.testing.assert_array_equal(ics.cluster(moved, 5).labels, ics.cluster(X, 5).labels)


def test_the_seed_alone_decides():
    X = np.random.default_rng(0).exponential(size=(120, 4))
    first = ics.cluster(X, 5)
    np.testing.assert_array_equal(ics.cluster(X, 5).probabilities, first.probabilities)
    assert adjusted_rand_score(ics.cluster(X[::-1], 5).labels[::-1], first.labels) == 1
    assert not np.array_equal(ics.cluster(X, 5, rng=1).probabilities, first.probabilities)


def test_a_chosen_number_gives_the_groups_of_that_number():
    X, _ = three_groups()
    chosen, given = ics.cluster(X, max_clusters=4), ics.cluster(X, 3)
    np.testing.assert_array_equal(chosen.probabilities, given.probabilities)
    assert (chosen.candidates, given.candidates) == ((1, 2, 3, 4), (1, 3))
    assert chosen.criterion[[0, 2]].tolist() == given.criterion.tolist()
    assert chosen.criterion.argmax() == 2


@pytest.mark.parametrize(
    ("count", "distance", "tight"),
    [(1, 1e9, True), (8, 1e3, True), (15, 1e3, False), (9, 20, False)],
)
def test_a_few_outliers_take_no_group(count, distance, tight):
    X, labels = study.with_outliers(np.random.default_rng(0), count, distance, tight)
    groups = ics.cluster(X, max_clusters=4)
    assert groups.n_clusters == 3
    assert adjusted_rand_score(labels, groups.labels[:300]) > 0.97
    assert groups.labels.min() == 0
    # Nor do they take the coordinates: the first two still hold the groups.
    scores = groups.fit.scores[:300, :2]
    within = np.mean([scores[labels == g].var(axis=0) for g in range(3)], axis=0)
    assert (within < 0.2 * scores.var(axis=0)).all()


@pytest.mark.parametrize("code", [-999_999, 9.97e36, 1e300])
def test_a_code_for_missing_changes_nothing_for_the_other_rows(code):
    X, _ = three_groups()
    coded = np.vstack([X, X[0]])
    coded[-1, 2] = code
    found, expected = ics.cluster(coded, 3), ics.cluster(X, 3)
    assert adjusted_rand_score(expected.labels, found.labels[:-1]) == 1
    np.testing.assert_allclose(np.sort(found.centres, 0), np.sort(expected.centres, 0))
    np.testing.assert_allclose(found.fit.kurtosis, expected.fit.kurtosis)
    np.testing.assert_allclose(
        np.abs(found.fit.scores[:-1]), np.abs(expected.fit.scores), atol=1e-7
    )
    assert "Far rows: 1," in found.summary().as_text()


def test_a_distant_group_does_not_hide_close_ones():
    labels = np.repeat([0, 1, 2], [120, 100, 80])
    X = np.random.default_rng(0).normal(size=(300, 2))
    X[:, 0] += np.array([0, 8, 5000])[labels]
    np.testing.assert_array_equal(ics.cluster(X, max_clusters=4).labels, labels)


def test_groups_of_different_shapes():
    labels = np.repeat([0, 1], [250, 150])
    X = np.random.default_rng(0).normal(size=(400, 3)) * np.array([[6, 1, 1], [0.3, 4, 1]])[labels]
    X[250:, 1] += 11
    assert adjusted_rand_score(labels, ics.cluster(X, 2).labels) > 0.9


def test_a_long_table_is_searched_on_a_sample_and_passed_over_a_few_times(monkeypatch):
    X, labels = study.unequal_groups(np.random.default_rng(0), 60_000)
    order = np.argsort(labels)
    seen, terms_of = [], mixture.terms_of
    monkeypatch.setattr(points, "terms_of", lambda z, *a: seen.append(len(z)) or terms_of(z, *a))
    groups = ics.cluster(X[order], 3)
    assert adjusted_rand_score(labels[order], groups.labels) > 0.99
    assert sum(seen) < 10 * len(X)
    means = [X[order][groups.labels == g].mean(axis=0) for g in range(3)]
    np.testing.assert_allclose(groups.centres, means, atol=1e-6)


@pytest.mark.parametrize(("k", "lazy", "distance"), [(3, False, 1e4), (None, True, 12)])
def test_a_far_group_that_the_sample_misses_is_found(k, lazy, distance):
    X, labels = tables.with_far_group(np.random.default_rng(7), 100_000, 3, 200, distance)
    groups = ics.cluster(dask.array.from_array(X, (30_000, 3)) if lazy else X, k, max_clusters=3)
    np.testing.assert_array_equal(np.asarray(groups.labels) == 2, labels == 2)
    np.testing.assert_allclose(groups.centres[2], X[labels == 2].mean(axis=0))
    assert groups.supported


@pytest.mark.parametrize("law", ["lognormal", "standard_cauchy"])
def test_the_tail_of_a_long_table_is_no_group(law):
    X = getattr(np.random.default_rng(7), law)(size=(30_000, 2))
    assert ics.cluster(X, max_clusters=2).n_clusters == 1


def as_points(z):
    identity = np.eye(z.shape[1])
    return points.Points(Rows(z), points.Space(0 * z[0], identity, Ties(), identity, np.inf))


def test_spread_terms_are_the_means_over_the_intervals():
    rng = np.random.default_rng(0)
    z, moves, widths = rng.normal(size=(1, 3)), rng.normal(size=(2, 3)), np.array([[1.0], [4]])
    # Two Gauss points in each interval integrate a quadratic exactly.
    nodes = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / np.sqrt(12) * widths.T
    expected = mixture.terms_of(z + nodes @ moves).mean(axis=1)
    np.testing.assert_allclose(mixture.terms_of(z, moves, widths)[:, 0], expected)


def test_a_pass_agrees_with_the_t_density():
    rng = np.random.default_rng(0)
    z = rng.standard_t(5, size=(80, 3))
    fitted = mixture.from_partitions(
        as_points(z).terms(), 3, rng.integers(2, size=(2, 80)), 2, True
    )
    fitted, sums, *_ = iterate(as_points(z), fitted, 4, np.array([4.0, 8]))
    for m in range(2):
        groups = zip(fitted.shares[m], fitted.centres[m], fitted.precisions[m], strict=True)
        densities = np.array(
            [
                share * stats.multivariate_t(centre, np.linalg.inv(P), fitted.degrees[m]).pdf(z)
                for share, centre, P in groups
            ]
        )
        assert sums.likelihood[m] == pytest.approx(np.log(densities.sum(axis=0)).sum())
        np.testing.assert_allclose(fitted.probabilities(z)[m], densities / densities.sum(axis=0))


def test_one_group_is_the_t_scatter_but_for_the_floor():
    z = np.random.default_rng(0).standard_t(6, size=(400, 3))
    start = mixture.from_partitions(
        as_points(z).terms(), 3, np.zeros((1, 400), dtype=int), 1, False
    )
    fitted = iterate(as_points(z), start, 60, np.empty(0)).mixtures
    expected = ics.scatter("t", df=4)(z)
    np.testing.assert_allclose(fitted.centres[0, 0], expected.location, atol=0.005)
    ratios = np.linalg.eigvals(fitted.precisions[0, 0] @ expected.matrix)
    assert ((ratios > 0.94) & (ratios < 1)).all()


class TestWarnings:
    def test_groups_that_are_not_there(self):
        groups = ics.cluster(np.random.default_rng(0).normal(size=(200, 3)), 4)
        assert groups.sizes.min() > 0
        assert not groups.supported
        assert "a single group explains" in groups.warnings[0]
        assert "poorly supported" in repr(groups)

    def test_pieces_of_a_skewed_group(self):
        X = np.random.default_rng(0).gamma(3, size=1500)
        assert "no gap between groups 0 and 1" in ics.cluster(X, 2).warnings[0]
        chosen = ics.cluster(X, max_clusters=3)
        assert chosen.n_clusters == 1
        assert "fit better than 1, but some have no gap" in chosen.warnings[0]

    def test_few_rows_and_the_advice_helps(self):
        labels = np.repeat([0, 1], 25)
        X = np.random.default_rng(0).normal(size=(50, 30)) + 1.2 * labels[:, None]
        groups = ics.cluster(X, 2)
        assert not groups.supported
        assert "50 rows are few for 2 groups in 30 columns" in groups.warnings[0]
        assert "rank=2" in groups.warnings[0]
        reduced = ics.cluster(X, 2, rank=2)
        assert reduced.supported
        assert adjusted_rand_score(labels, reduced.labels) > 0.9

    def test_the_limit_was_reached(self):
        assert "Raise max_clusters" in ics.cluster(three_groups()[0], max_clusters=3).warnings[0]


@pytest.mark.parametrize("name", tables.ONE_GROUP)
def test_rounding_and_even_filling_make_no_groups(name):
    # These are chances, so one table in three may fail.
    found = (ics.cluster(tables.ONE_GROUP[name](np.random.default_rng(i)), 2) for i in (50, 51, 52))
    assert sum(groups.supported for groups in found) <= 1


@pytest.mark.parametrize("name", list(tables.GROUPS)[2:])
def test_real_groups_are_still_found(name):
    X, labels = tables.GROUPS[name](np.random.default_rng(50))
    groups = ics.cluster(X, max_clusters=labels.max() + 2)
    assert adjusted_rand_score(labels, groups.labels[: len(labels)]) > 0.85
    assert groups.supported


class TestWeights:
    @given(SEEDS, st.sampled_from([60, 1500]), st.booleans())
    def test_whole_weights_repeat_rows(self, seed, n, rounded):
        rng = np.random.default_rng(seed)
        X, counts = tables.in_groups(rng, n, 2, 2, 6)[0], rng.integers(5, size=n)
        X = X.round() if rounded else X
        weighted, repeated = ics.cluster(X, 2, weights=counts), ics.cluster(X.repeat(counts, 0), 2)
        np.testing.assert_allclose(weighted.probabilities, repeated.predict_proba(X), atol=1e-7)
        np.testing.assert_array_equal(weighted.sizes, repeated.sizes)
        np.testing.assert_allclose(weighted.centres, repeated.centres, atol=1e-9)
        np.testing.assert_allclose(weighted.criterion, repeated.criterion)
        np.testing.assert_allclose(weighted.fit.kurtosis, repeated.fit.kurtosis)

    @pytest.mark.parametrize("scale", [1e-3, 1e3])
    def test_other_weights_are_no_repeats(self, scale):
        X, labels = three_groups()
        weights = scale * np.random.default_rng(1).uniform(1, 2, 300) * (3 - labels)
        groups = ics.cluster(dask.array.from_array(X, (70, 5)), max_clusters=4, weights=weights)
        found = np.asarray(groups.labels)
        assert adjusted_rand_score(labels, found) > 0.95
        means = [np.average(X, axis=0, weights=weights * (found == g)) for g in range(3)]
        np.testing.assert_allclose(groups.centres, means)


def test_a_supported_answer_warns_if_it_has_not_converged(monkeypatch):
    X, _ = three_groups()
    assert ics.cluster(X, 3).converged
    monkeypatch.setattr("ics._clusters.settings.TOLERANCE", 0)
    with pytest.warns(ics.ConvergenceWarning, match="still moving"):
        groups = ics.cluster(X, 3)
    assert f"{groups.n_iter}, NOT CONVERGED" in groups.summary().as_text()
    assert not ics.cluster(X, 1).converged


class TestTies:
    @pytest.mark.parametrize("k", [3, None])
    def test_indicators_do_not_hide_the_groups(self, k):
        X, labels = three_groups()
        flags = np.random.default_rng(1).random((300, 2)) < [0.5, 0.2]
        groups = ics.cluster(np.hstack([X, flags]), k, max_clusters=4)
        assert adjusted_rand_score(labels, groups.labels) > 0.97
        assert "columns 5, 6" in groups.warnings[0]

    @pytest.mark.parametrize("step", [1, 0.1, 1e-170])
    def test_the_step_survives_a_stray_value_and_rounding_errors(self, step):
        rng = np.random.default_rng(0)
        column = step * rng.integers(5, size=200) + step * rng.integers(5, size=200)
        column[0] = 3.27 * step
        steps = Ties.of(np.c_[column, rng.normal(size=200)]).steps(2)
        np.testing.assert_allclose(steps, [step, 0])

    def test_the_steps_of_a_coarse_scale_are_no_groups(self):
        X = np.random.default_rng(0).normal(size=(300, 3))
        X[:, 0] = X[:, 0].round().clip(-2, 2)
        assert ics.cluster(X, max_clusters=6).n_clusters == 1

    def test_a_rare_indicator_and_a_zero_inflated_column(self):
        X, labels = three_groups()
        rng = np.random.default_rng(1)
        extra = [np.arange(300) % 100 == 7, rng.exponential(size=300) * (rng.random(300) < 0.3)]
        groups = ics.cluster(np.column_stack([X, *extra]), 3)
        assert adjusted_rand_score(labels, groups.labels) > 0.95
        assert groups.fit.rank == 7
        rebuilt = groups.fit.inverse_transform(groups.fit.scores)
        np.testing.assert_allclose(rebuilt, np.column_stack([X, *extra]), atol=1e-7)

    def test_constant_and_dependent_columns_change_nothing(self):
        X, _ = three_groups()
        with pytest.warns(ics.RankWarning) as caught:
            groups = ics.cluster(np.column_stack([X, np.full(300, 0.1), X[:, 0] - X[:, 1]]), 3)
        assert len(caught) == 1
        np.testing.assert_allclose(groups.probabilities, ics.cluster(X, 3).probabilities, atol=1e-7)
        np.testing.assert_allclose(groups.centres[:, 5], 0.1)
        assert not groups.contrasts[:, 5].any()

    def test_repeated_rows(self):
        X, labels = three_groups()
        groups = ics.cluster(np.repeat(X[::2], 3, axis=0), 3)
        assert adjusted_rand_score(np.repeat(labels[::2], 3), groups.labels) > 0.97

    @pytest.mark.parametrize("counts", [[30, 20, 10, 5], [20_000, 9000, 2, 1]])
    def test_as_many_groups_as_distinct_rows(self, counts):
        X = np.repeat([[0.0, 0], [1, 0], [0, 1], [3, 2]], counts, axis=0)
        assert ics.cluster(X, 4).sizes.tolist() == counts
        with pytest.raises(ics.DataError, match="more groups than the table has distinct rows, 4"):
            ics.cluster(X, 5)


@pytest.mark.parametrize(("n", "p", "k"), [(3, 1, None), (3, 1, 3), (6, 4, None), (6, 4, 5)])
def test_the_shortest_tables_get_an_answer(n, p, k):
    groups = ics.cluster(np.random.default_rng(0).normal(size=(n, p)), k)
    assert groups.n_clusters == (k or 1)
    assert groups.sizes.min() > 0
    assert not groups.supported
    assert np.isfinite(groups.fit.scores).all()


@pytest.mark.parametrize(
    "option", [{"n_clusters": 0}, {"n_clusters": 2.0}, {"n_clusters": 101}, {"max_clusters": 0}]
)
def test_bad_numbers_are_refused(option):
    with pytest.raises(ics.DataError, match=f"{next(iter(option))} must be an integer from 1"):
        ics.cluster(three_groups()[0], **option)


def test_no_row_of_a_wide_normal_table_is_set_aside_as_far():
    X = np.random.default_rng(0).normal(size=(200, 40))
    centre, _, _ = _core(X, np.eye(40), lambda rows: whiten(rows, 2e-16), min_size=14, distinct=2)
    np.testing.assert_allclose(centre, X.mean(axis=0), atol=1e-12)
