"""What tables hold besides plain numbers: units, limits, counters, notes and codes."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest

import ics
from ics._cli.values import lines
from ics._io.reader.model import Aside, ColumnChoice
from tests.io.writers import WRITERS, written, xlsx

NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(10, 0.5, (40, 3)).round(2), columns=[*"abc"])
FRAME = NUMBERS.set_axis([f"P{i}" for i in range(40)]).reset_index(names="part")
HEADER, BODY = FRAME.to_csv(index=False, lineterminator="\n").split("\n", 1)
OMIT = ColumnChoice(missing="omit")


@pytest.mark.parametrize(
    ("cells", "numbers", "unit"),
    [
        (["12.5%", "-3%", ""], [12.5, -3, np.nan], "%"),
        (["$3.10", "-$1,200.50", "$-2"], [3.1, -1200.5, -2], "$"),
        (["4.5 mm", "5mm", "6.5\xa0mm"], [4.5, 5, 6.5], "mm"),
        (["12kg", "7kg", "9kg"], [12, 7, 9], "kg"),
        (["0.5 mmol/L", "1e-2 mmol/L", "2 mmol/L"], [0.5, 0.01, 2], "mmol/L"),
        (["20.5°C", "−3°C", "1°C"], [20.5, -3, 1], "°C"),
        (["1.5 inches", "2 inches", "NA"], [1.5, 2, np.nan], "inches"),
        (["CHF 1'200.50", "CHF 3", "CHF 4"], [1200.5, 3, 4], "CHF"),
        (["(1.32)", "2.5", "0"], [-1.32, 2.5, 0], "negative in parentheses"),
        (["($1.50)", "$(2.50)", "$3"], [-1.5, -2.5, 3], "$, negative in parentheses"),
    ],
)
@pytest.mark.parametrize("write", [WRITERS["gzip"], xlsx])
def test_a_unit_throughout_a_column_is_taken_off(read, write, cells, numbers, unit):
    table = read(write(NUMBERS[:3].assign(d=cells)), choice=OMIT)
    np.testing.assert_array_equal(table.numbers["d"], numbers)
    assert table.units == {"d": unit}


def test_cells_with_units_show_the_decimal_mark(read):
    table = read("a;b\n3,10 €;12,5 %\n1.200,50 €;7 %\n")
    assert table.numbers.to_numpy().tolist() == [[3.1, 12.5], [1200.5, 7]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$1.50", "€2.50", "$3.50"], "'€2.50' in line 3.*Mixed units"),
        (["1.5%", "0.02", "3.5%"], "'0.02' in line 3.*in '%'"),
        (["1.5", "2.5 mm", "3.5"], "'2.5 mm' in line 3.*no unit"),
        (["-1.5", "(2.5)", "3.5"], r"'\(2.5\)' in line 3"),
        (["1.5 mm", "<0.1 mm", "3.5 mm"], "'<0.1 mm' in line 3"),
        (["$1,200", "$950", "$3"], "decimals or for thousands"),
        (["3 Jan", "4 mm", "9 mm"], "'3 Jan' in line 2"),
    ],
)
def test_mixed_or_doubtful_units_are_refused(read, cells, message):
    with pytest.raises(ics.DataError, match=message):
        read(NUMBERS[:3].assign(d=cells).to_csv(index=False))


@pytest.mark.parametrize("cells", [["12A", "3A", "7A"], ["5mg", "10mg", "placebo"]])
def test_labels_that_begin_with_a_number_stay_labels(read, cells):
    assert read(NUMBERS[:3].assign(d=cells).to_csv(index=False)).left_out == {"d": "text"}


def test_the_report_gives_the_units(run, parts):
    parts.assign(mass=parts["mass"].map("{:.3f} g".format)).to_csv("parts.csv", index=False)
    assert "Units:    mass (g)" in run("fit parts.csv").out
    assert json.loads(run("fit parts.csv --json").out)["units"] == {"mass": "g"}


def below_the_header(rows, sheet):
    content = "\n".join([HEADER, *rows, BODY])
    cells = pd.DataFrame(csv.reader(content.splitlines()[1:]), columns=HEADER.split(","))
    return xlsx(cells) if sheet else content


@pytest.mark.parametrize(
    "rows",
    [
        ["LSL,8,8,8", "USL,12,12,12"],
        ["Lower limit,8,,", "Upper limit,,12,", "Unit,mm,g,1"],
        ["Who,First item,Second item,Third item", "id0,id1,id2,id3"],
        ["text,mm,g,", ",,,kind"],
        ["TS,degC,m/s,", ",Avg,Avg,Smp"],
        [",ppm,%,ppb", "Detection Limit,0.2,0.01,5", "Method,ICP-MS,ICP-MS,FA-AAS"],
        [",5 cm,10 cm,20 cm"],
        [",mm,g,1"],
        ["Channel,1,2,3", "Unit,C,C,l/s"],
        [",ppb,ppm,ppm", ",1,0.5,1"],
        ["LOD (ppm),1,0.5,1"],
        ["Unit,KG,PPM,PPM", "MDL,0.01,0.1,0.1", "Sample numbers,,,"],
    ],
)
@pytest.mark.parametrize("sheet", [False, True])
def test_rows_of_units_limits_and_headings_are_left_out(read, rows, sheet):
    table = read(below_the_header(rows, sheet))
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    assert table.origin.skipped == list(range(2, 2 + len(rows)))
    assert table.origin.lines[0] == 2 + len(rows)


@pytest.mark.parametrize(
    "rows",
    [
        ["min,8,8,8", "Target,10,10,10", "MAX,12,12,12"],
        [",mm,g,s", "Lo_Limit,8,8,8", "Test no.,101,102,103", "Hi_Limit,12,12,12"],
        ["LCL,8,8,8", "UCL,12,12,12"],
        ["target,10,10,10"],
    ],
)
@pytest.mark.parametrize("sheet", [False, True])
def test_one_skip_covers_all_rows_that_may_as_well_be_observations(read, rows, sheet):
    content = below_the_header(rows, sheet)
    with pytest.raises(ics.DataError, match="no observations") as caught:
        read(content)
    skip = lines(re.search(r"--skip ([\d,-]+)", str(caught.value))[1])
    assert skip == [range(2, 2 + len(rows))]
    pd.testing.assert_frame_equal(read(content, skip=skip).numbers, NUMBERS)


@pytest.mark.parametrize("row", ["P99,IS,IS,IS", "Q,ND,ND,0.5", "Q,ND,ND,ND"])
def test_a_first_observation_with_bad_cells_is_no_heading(read, row):
    with pytest.raises(ics.DataError, match=r"'a' has '(IS|ND)' in line 3"):
        read(below_the_header([",mm,g,s", row], sheet=False))


def test_sample_numbers_stand_where_the_limits_have_their_labels(read):
    content = NUMBERS.set_axis(range(501, 541)).to_csv(header=False)
    table = read(f"Analyte,a,b,c\nDetection limit,1,1,1\n{content}")
    assert (list(table.numbers), table.row_names) == ([*"abc"], "Analyte")


def test_a_header_may_have_a_few_numbers_for_names(read):
    frame = NUMBERS.assign(**{"2016": NUMBERS["a"] * 2})
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False)).numbers, frame)


@pytest.mark.parametrize("crowds", [[45_123, 987, 1_234_567], [45_123, 987, *range(1001, 1005)]])
def test_many_groups_of_three_digits_are_thousands(read, crowds):
    frame = NUMBERS[: len(crowds)].assign(crowd=[f"{count:,}" for count in crowds])
    assert read(frame.to_csv(index=False)).numbers["crowd"].tolist() == crowds


def test_a_blank_line_may_part_the_names_from_their_units(read):
    table = read(f"{HEADER}\n\n,mm,g/t,[-]\n{BODY}")
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    assert table.units == {"a": "mm", "b": "g/t"}


def test_limits_above_the_header_are_a_title_and_below_the_rows_are_refused(read):
    limits = "LSL,8,8,8\nUSL,12,12,12\n"
    pd.testing.assert_frame_equal(read(f"{limits}{HEADER}\n{BODY}").numbers, NUMBERS)
    with pytest.raises(ics.DataError, match="--skip 42-43"):
        read(f"{HEADER}\n{BODY}{limits}")


def test_a_skipped_line_does_not_make_the_next_one_the_header(read):
    table = read(f"{HEADER}\nw,x,y,z\nid0,id1,id2,id3\n{BODY}", skip=lines("2"))
    assert (list(table.numbers), table.origin.skipped) == ([*"abc"], [3])


def test_observations_with_the_names_of_limits_are_kept(read):
    people = NUMBERS[:4].assign(name=["Max", "Ann", "Bo", "Cy"])
    with pytest.warns(UserWarning, match="'Max' in line 2 is used as an observation"):
        assert len(read(people.to_csv(index=False)).numbers) == 4
    colleges = people.assign(name=["MIT", "UCL", "Lod", "Unit (2)"])
    assert len(read(colleges.to_csv(index=False)).numbers) == 4
    for column in ["low", "high"] * 20, ["LSL", "USL", *[""] * 38], [*[""] * 38, "LSL", "USL"]:
        assert len(read(FRAME.assign(remark=column).to_csv(index=False)).numbers) == 40


@pytest.mark.parametrize("name", ["rownames", "Unnamed: 0", "index", "id", "ID"])
@pytest.mark.parametrize("kind", ["gzip", "xlsx", "Parquet"])
def test_a_column_that_counts_the_rows_is_a_label(read, name, kind):
    table = read(WRITERS[kind](NUMBERS.assign(**{name: np.arange(40) * 2 + 1})))
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    assert table.labels[table.row_names][:2].tolist() == ["1", "3"]


def test_a_counter_keeps_its_spelling_and_yields_to_a_name(read):
    table = read(FRAME.assign(id=[f"{i:03}" for i in range(40, 0, -1)]).to_csv(index=False))
    assert (table.row_names, table.labels["id"][0]) == ("part", "040")


def test_a_measurement_with_a_counters_name_is_a_variable(read):
    for values in NUMBERS["a"].sort_values().to_numpy(), np.arange(40) % 7:
        assert "index" in read(NUMBERS.assign(index=values).to_csv(index=False)).numbers
    assert "id" in read("id,a\n1,2.5\n2,1.5\n", choice=ColumnChoice(columns=["id,a"])).numbers


NOTES = [
    "retested:\n1.2, 1.3, 1.1",
    "Readings\n12 mm\n13 mm\n14 mm",
    "again:,\n1.2,1.3,1.1,1.4\n\nby hand",
    "a;b\n" + "1.5;2.5;3.5\n" * 500 + "end",
    'say "1.5", ' * 30_000 + "end",
]


@pytest.mark.parametrize("note", NOTES, ids=range(len(NOTES)))
@pytest.mark.parametrize(("row", "separator"), [(0, ","), (5, ";"), (39, " ")])
def test_quoted_notes_are_read(read, note, row, separator):
    frame, limit = NUMBERS.assign(note="ok"), csv.field_size_limit()
    frame.loc[row, "note"] = note
    table = read(frame.to_csv(index=False, sep=separator))
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    assert table.labels["note"][row] == note
    assert csv.field_size_limit() == limit


def test_rows_between_a_stray_quote_and_an_inch_mark_are_no_note(read):
    with pytest.raises(ics.DataError, match=r"line 3.*whole rows"):
        read('p,a,b\nA,1,2\n"B,3,4\nC,5,6\npipe 7",7,8\nE,9,1\n')


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "Parquet"])
def test_declared_codes_are_missing(read, kind):
    frame = FRAME.assign(c=FRAME["c"].astype(str), w=FRAME["a"])
    frame.loc[[0, 9], ["a", "w"]], frame.loc[:30, "c"], frame.loc[1, "part"] = -999, "n.d.", "n.d."
    content, codes = WRITERS[kind](frame), ["-999.0", "n.d."]
    weights = ColumnChoice(missing="omit", aside=[Aside("--weights", "w", "numbers")])
    table = read(content, missing_codes=codes, choice=weights)
    assert table.numbers.isna().sum().tolist() == [2, 0, 31]
    assert table.aside["--weights"].isna().sum() == 2
    assert table.labels["part"][1] == "n.d."
    with pytest.raises(ics.DataError, match=r"'a' has no value.*--missing omit"):
        read(content, missing_codes=codes)


def test_a_first_row_of_codes_is_no_header(read):
    table = read(f"{HEADER}\nQ,x,x,x\n{BODY}", missing_codes=["x", "a"], choice=OMIT)
    assert (list(table.numbers), len(table.numbers)) == ([*"abc"], 41)


def test_a_code_is_matched_in_the_files_precision(read):
    values = NUMBERS.to_numpy(np.float32, copy=True)
    values[3, 1] = -999.9
    table = read(written(np.save, arr=values), missing_codes=["-999.9"], choice=OMIT)
    assert np.argwhere(table.numbers.isna()).tolist() == [[3, 1]]


@pytest.mark.parametrize(
    ("code", "count"), [(-999, 1), (-999, 30), (99, 2), (-1, 5), (0, 5), (9.9e37, 1), (-32768, 2)]
)
def test_a_far_repeated_value_is_named(read, code, count):
    frame = NUMBERS.copy()
    frame.loc[: count - 1, "b"] = code
    rows = "1 row" if count == 1 else f"{count} rows"
    with pytest.warns(UserWarning, match=re.escape(f"'b' has {code} in {rows}, far")):
        read(frame.to_csv(index=False))


def test_two_codes_in_a_long_table_of_ratings_are_named(read):
    values = np.random.default_rng(0).integers(1, 6, (150_000, 2))
    values[::2, 0], values[1::50, 0], values[77, 1] = 99, 98, -999
    with pytest.warns(UserWarning, match="--missing-codes=99,98,-999 "):
        read(written(np.save, arr=values))


def test_ordinary_columns_are_not_suspected_of_codes(read):
    rng = np.random.default_rng(0)
    columns = [
        rng.integers(0, 2, 200) * 99,
        rng.integers(0, 100, 200),
        rng.poisson(1, 200),
        rng.exponential(size=200) * (rng.random(200) < 0.3),
        np.append(rng.normal(size=199), 500),
        rng.lognormal(sigma=2, size=200).round(),
    ]
    assert read(written(np.save, arr=np.column_stack(columns))).numbers.shape == (200, 6)


@pytest.mark.parametrize("command", ["fit", "test --simulations 99", "outliers --simulations 50"])
def test_the_notice_gives_the_flags_that_end_it(run, parts, command):
    parts.loc[::3, "width"] = -999
    parts.to_csv("parts.csv", index=False)
    flags = re.search(r"pass (--missing-codes.*omit)", run(f"{command} parts.csv").err)[1]
    result = run(f"{command} parts.csv --json {flags}")
    assert (json.loads(result.out)["n_omitted"], result.err) == (20, "")
