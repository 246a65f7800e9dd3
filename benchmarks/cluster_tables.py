"""Simulated tables whose groups are known: rounded ones, evenly filled ones, and long ones."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Labelled = tuple[np.ndarray, np.ndarray]


def ratings(rng: Generator, n: int, p: int, shift: np.ndarray | float = 0) -> np.ndarray:
    """Correlated items on a scale from 1 to 5."""
    attitude = 0.6 * rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, p))
    return np.clip(np.round(attitude + 3.2 + shift), 1, 5)


def mostly_zero(rng: Generator, n: int, p: int, share: float = 0.3) -> np.ndarray:
    """Columns in which only this share of the cells is not 0."""
    return rng.exponential(size=(n, p)) * (rng.random((n, p)) < share)


def parabola(rng: Generator, n: int) -> np.ndarray:
    size = rng.uniform(-2, 2, n)
    return np.c_[size, size**2, np.zeros(n)] + rng.normal(size=(n, 3)) * [0.02, 0.2, 1]


def arc(rng: Generator, n: int, turns: float) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi * turns, n)
    return np.c_[np.cos(angle), np.sin(angle)] + rng.normal(0, 0.07, (n, 2))


def wave(rng: Generator, n: int) -> np.ndarray:
    along = rng.uniform(0, 2 * np.pi, n)
    return np.c_[along, np.sin(along) + rng.normal(0, 0.15, n)]


def in_groups(rng: Generator, n: int, p: int, k: int, distance: float) -> Labelled:
    """Up to three equal normal groups, `distance` apart."""
    labels, X = np.arange(n) % k, rng.normal(size=(n, p))
    X[:, :2] += distance * np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])[labels, :p]
    return X, labels


def rounded(table: Labelled, step: float) -> Labelled:
    return np.round(table[0] / step), table[1]


def beside(table: Labelled, columns: np.ndarray) -> Labelled:
    return np.hstack([table[0], columns]), table[1]


def opposed_ratings(rng: Generator) -> Labelled:
    labels = np.arange(400) % 2
    return ratings(rng, 400, 6, np.outer(2 * labels - 1, [1, -1, 1, -1, 1, -1])), labels


def yes_or_no(rng: Generator) -> Labelled:
    labels = np.arange(400) % 2
    return (rng.random((400, 12)) < 0.15 + 0.7 * labels[:, None]).astype(float), labels


def idle_or_running(rng: Generator) -> Labelled:
    labels = (np.arange(300) % 5 < 2).astype(int)
    return np.c_[labels * rng.normal(50, 5, 300), rng.normal(size=300)], labels


def among_noise(rng: Generator) -> Labelled:
    X, labels = in_groups(rng, 540, 2, 3, 8)
    return np.vstack([X, rng.uniform(-6, 14, (60, 2))]), labels


def skewed_groups(rng: Generator) -> Labelled:
    labels = np.arange(600) % 2
    return rng.gamma(3, size=(600, 3)) + np.outer(labels, [8, -8, 0]), labels


def with_far_group(rng: Generator, n: int, p: int, size: int, distance: float = 15) -> Labelled:
    """Two large groups, and a small one far from both."""
    labels = np.repeat([0, 1, 2], [n - n // 3 - size, n // 3, size])
    X = rng.normal(size=(n, p))
    X[:, :2] += np.array([[0, 0], [8, 0], [0, distance]])[labels]
    return X, labels


ONE_GROUP: dict[str, Callable[[Generator], np.ndarray]] = {
    "a rounded column": lambda rng: np.round(rng.normal(40, 2, (500, 1))),
    "coarsely rounded, beside others": lambda rng: np.c_[
        np.round(rng.normal(0, 0.7, 1000)), rng.normal(size=(1000, 2))
    ],
    "ratings": lambda rng: ratings(rng, 500, 3),
    "counts": lambda rng: rng.poisson([0.7, 3], (500, 2)).astype(float),
    "logarithms of counts": lambda rng: np.log1p(rng.poisson(3, (500, 2))),
    "0/1 columns": lambda rng: np.c_[rng.random((400, 2)) < [0.5, 0.1], rng.normal(size=(400, 2))],
    "mostly zeros": lambda rng: np.c_[mostly_zero(rng, 400, 2), rng.normal(size=400)],
    "cut off at a limit": lambda rng: np.maximum(rng.normal(size=(500, 2)), -0.7),
    "a straight band": lambda rng: np.c_[rng.random(300), rng.normal(size=300)],
    "a parabola": lambda rng: parabola(rng, 250),
    "a wave": lambda rng: wave(rng, 400),
    "a horseshoe": lambda rng: arc(rng, 500, 0.7),
    "a ring": lambda rng: arc(rng, 300, 1),
    "a ring of 1,500 rows": lambda rng: arc(rng, 1500, 1),
    "a square": lambda rng: rng.random((500, 2)),
    "a box": lambda rng: rng.random((150, 4)),
    "a box of ten columns": lambda rng: rng.random((500, 10)),
    "lognormal columns": lambda rng: rng.lognormal(size=(150, 3)),
}

GROUPS: dict[str, Callable[[Generator], Labelled]] = {
    "two, 4 apart, 100 rows": lambda rng: in_groups(rng, 100, 2, 2, 4),
    "two, 3.5 apart, 600 rows": lambda rng: in_groups(rng, 600, 3, 2, 3.5),
    "three, 6 apart, 45 rows": lambda rng: in_groups(rng, 45, 2, 3, 6),
    "skewed groups": skewed_groups,
    "among even noise": among_noise,
    "rounded to half a deviation": lambda rng: rounded(in_groups(rng, 500, 1, 2, 8), 0.5),
    "rounded to three deviations": lambda rng: rounded(in_groups(rng, 450, 2, 3, 18), 3),
    "opposed ratings": opposed_ratings,
    "twelve 0/1 columns": yes_or_no,
    "idle or running": idle_or_running,
    "beside 0/1 columns": lambda rng: beside(
        in_groups(rng, 300, 3, 3, 6), rng.random((300, 3)) < [0.5, 0.2, 0.05]
    ),
    "beside mostly zeros": lambda rng: beside(
        in_groups(rng, 300, 3, 3, 6), mostly_zero(rng, 300, 2)
    ),
}
