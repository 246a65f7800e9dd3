"""Seeded files of every dialect, whole or damaged. Each is read rightly or refused.

`FUZZ_SEEDS=10000` tries a hundred times as many files.
"""

import csv
import io
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import ics
from ics._io.reader import blocks, read_file
from ics._io.reader.model import ColumnChoice, Hints
from tests.io.writers import WRITERS, members_of, zipped

SEEDS = range(int(os.environ.get("FUZZ_SEEDS", "100")))
LABELS = ["P{}", "lot {} b", "é-{}", "a,b{}", "x;{}", 'say "{}"', "=A{}", "2024-01-{}", "{}A"]
TITLES = [["Results"], ["Line 3, night shift", ""], ["# made by the tester"], ["", "Report", ""]]
DAMAGE = [b'"', b",", b";", b"\t", b" ", b"\n", b"\r", b"\0", b"\xff", b"#", b"e", b".", b"9" * 400]
UNITS = ["{}", "{}", "{}%", "{} mm", "${}", "{} €", "{}°C", "{} mg/L"]
NOTES = ["ok", "see\n1.2, 1.3, 1.1", 'a "b"\n\n12 mm\n13 mm', "x;y\n1;2\n3;4", "long, " * 300]
ANNOTATIONS = [("LSL", "0"), ("USL", "9"), ("Unit", "mm"), ("Question", "How long?")]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Cut the longer files into several blocks, as files of megabytes are."""
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 1500)


def random_file(seed, fault=None):
    """Return a file's bytes and the numbers in it. `fault` spoils one row below the first."""
    draw, rng = random.Random(seed), np.random.default_rng(seed)
    n, p = draw.randint(12, 40), draw.randint(1, 6)
    values = rng.normal(size=(n, p)) * 10.0 ** rng.integers(-1, 4, p)
    values = np.column_stack([column.round(draw.choice([0, 1, 3, 17])) for column in values.T])
    separator = draw.choice(",;\t |")
    mark, spell = draw.choice("..,"), draw.choice([repr, "{:.17g}".format, "{:.17E}".format])
    rows = [[spell(x).replace(".", mark) for x in row] for row in values.tolist()]
    names = [draw.choice(["x{}", "Länge {}", "size, mm {}", "V.{}"]).format(j) for j in range(p)]
    if fault == "cell":
        rows[draw.randrange(1, n)][draw.randrange(p)] = draw.choice(["ERR", "1.2.3", "<0.5", "4 x"])
    if draw.random() < 0.5:
        at, label = draw.randint(0, p), draw.choice(LABELS)
        names.insert(at, "part")
        for i, row in enumerate(rows):
            row.insert(at, label.format(i))
    has_header = draw.random() < 0.8
    if has_header and draw.random() < 0.3:
        names = [""] * (separator != " " and draw.random() < 0.7) + names
        rows = [[str(i + 1), *row] for i, row in enumerate(rows)]
    if fault == "ragged":
        row = rows[draw.randrange(1, n)]
        row.pop(0) if len(row) > 1 and draw.random() < 0.5 else row.insert(0, "7")
    rows = [names] * has_header + rows
    if separator != " " and draw.random() < 0.1:
        rows = [[*row, ""] for row in rows]
    for _ in range(draw.choice([0, 0, 2])):
        rows.insert(draw.randint(0, len(rows)), [])
    text, end = io.StringIO(newline=""), draw.choice(["\n", "\r\n", "\r"])
    text.writelines(line + end for line in draw.choice([[], [], [], *TITLES]))
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    return text.getvalue().encode(encoding), values


def damaged(data, seed):
    draw, data = random.Random(seed), bytearray(data)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(data) + 1)
        data[at : at + draw.choice([0, 0, 1, 9, len(data)])] = draw.choice([*DAMAGE, b""])
    return bytes(data)


def numbers_in(data, path):
    """Return what is read from these bytes, or None if they are refused."""
    path.write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Column .* (counts upwards|far from the other)")
            warnings.filterwarnings("ignore", ".* its encoding was guessed")
            return read_file(path, Hints(), ColumnChoice()).numbers.to_numpy()
    except ics.DataError:
        return None


def test_whole_files_are_read_exactly_and_few_are_ambiguous(tmp_path):
    refused = 0
    for seed in SEEDS:
        data, values = random_file(seed)
        found = numbers_in(data, tmp_path / "table")
        refused += found is None
        assert found is None or np.array_equal(found, values), seed
    assert refused <= len(SEEDS) / 10


@pytest.mark.parametrize("fault", ["cell", "ragged"])
def test_a_spoilt_row_is_always_refused(tmp_path, fault):
    for seed in SEEDS[: len(SEEDS) // 2]:
        assert numbers_in(random_file(seed, fault)[0], tmp_path / "table") is None, seed


def test_damaged_bytes_give_finite_numbers_or_a_refusal(tmp_path):
    read = 0
    for seed in SEEDS:
        found = numbers_in(damaged(random_file(seed)[0], seed), tmp_path / "table")
        read += found is not None
        assert found is None or np.isfinite(found).all(), seed
    # Some damage falls on labels and titles, and does no harm.
    assert read


def random_frame(seed):
    """Return numbers, and a frame of them with a column of labels in any place."""
    draw, rng = random.Random(seed), np.random.default_rng(seed)
    n, p = draw.randint(12, 30), draw.randint(2, 5)
    values = (rng.normal(size=(n, p)) * 10.0 ** rng.integers(-1, 3, p)).round(draw.choice([2, 8]))
    frame, label = pd.DataFrame(values).add_prefix("x"), draw.choice(LABELS).removeprefix("=")
    frame.insert(draw.randint(0, p), "part", [label.format(i) for i in range(n)])
    return values, frame


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_read_exactly_and_survives_damage(tmp_path, kind):
    for seed in SEEDS[: len(SEEDS) // 50]:
        values, frame = random_frame(seed)
        data, draw = WRITERS[kind](frame), random.Random(seed)
        assert np.array_equal(numbers_in(data, tmp_path / "table"), values), seed
        flipped = bytearray(data)
        flipped[draw.randrange(len(data))] = draw.choice([0, 1, 0x7F, 0x80, 0xFF])
        spoilt = [damaged(data, seed), bytes(flipped)]
        if data.startswith(b"PK"):
            # A checksum would stop other damage before it reached the XML.
            members = members_of(data)
            name = max(members, key=lambda name: ("theme" not in name, len(members[name])))
            spoilt.append(zipped(members | {name: damaged(members[name], seed)}))
        for each in spoilt:
            found = numbers_in(each, tmp_path / "table")
            assert found is None or np.isfinite(found).all(), seed


def test_units_notes_counters_codes_and_limits_together(tmp_path):
    path = tmp_path / "table"
    for seed in SEEDS[: len(SEEDS) // 4]:
        values, frame = random_frame(seed)
        draw = random.Random(-seed)
        separator, mark = draw.choice([",.", ";,", ";.", "\t.", "\t,"])
        for name in frame.columns.drop("part"):
            spelled = (f"{x!r}".replace(".", mark) for x in frame[name].tolist())
            frame[name] = list(map(draw.choice(UNITS).format, spelled))
        row, code = draw.randrange(len(frame)), draw.choice(["-999", "n.d."])
        frame.loc[row, "x1"], values[row, 1] = code, np.nan
        above = draw.sample(ANNOTATIONS, draw.choice([0, 0, 1, 3]))
        rows = [[label if name == "part" else cell for name in frame] for label, cell in above]
        frame = pd.DataFrame([*rows, *frame.to_numpy()], columns=frame.columns)
        if draw.random() < 0.5:
            frame["note"] = [""] * len(rows) + draw.choices(NOTES, k=len(values))
        if draw.random() < 0.5:
            frame.insert(0, "id", [""] * len(rows) + list(range(len(values))))
        frame.to_csv(path, sep=separator, index=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Column .* far from the other")
            found = read_file(
                path, Hints(missing_codes=[code]), ColumnChoice(missing="omit")
            ).numbers
        assert np.array_equal(found, values, equal_nan=True), seed
