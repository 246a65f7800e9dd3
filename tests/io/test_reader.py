"""Text files, as people save them."""

import re

import numpy as np
import pandas as pd
import pytest

import ics
from ics._io.reader import blocks, layout, limits
from ics._io.reader.model import NO_HEADER, Aside, ColumnChoice
from tests.support import skewed_sources

VALUES = (skewed_sources(30, 3) - 1) * [1, 1e-7, 1e4]
FRAME = pd.DataFrame(VALUES, columns=["Länge", "b", "c"])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()
TWO_LEVELS = FRAME.set_axis(pd.MultiIndex.from_product([range(3), range(10)])).to_csv()


def lines(*parts):
    return "\n".join(parts) + "\n"


def with_cell(cell, row=4, rows=ROWS):
    first, _, last = rows[row].split(",")
    return lines(HEADER, *rows[:row], f"{first},{cell},{last}", *rows[row + 1 :])


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas in quotes": FRAME.to_csv(index=False, decimal=","),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "title": "Results, March\n\n" + CLEAN,
    "padded title": "Results,,\nParts,30,\n,,\n" + CLEAN,
    "groups above the names": "size,size,mass\n" + CLEAN,
    "NumPy's comment": "# " + CLEAN.replace(",", " "),
    "Excel's separator line": "sep=:\n" + CLEAN.replace(",", ":"),
    "blank rows": lines(HEADER, "", *ROWS[:5], "  ", ",,", *ROWS[5:], ",,", ""),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("\n-", "\n−"),
    "pandas' index": FRAME.to_csv(),
    "pandas' index saved twice": "Unnamed: 0" + FRAME.to_csv(),
    "pandas' index saved thrice": "Unnamed: 0.1,Unnamed: 0" + TWO_LEVELS[1:],
    "pandas' index of two levels": TWO_LEVELS,
    "readr's row names": "...1" + FRAME.to_csv(),
    "Fortran's exponents": FRAME.to_csv(index=False, float_format="%.17E").replace("E", "D"),
    "wells of a plate": FRAME.assign(well=["1A5", "1B5", "1E5"] * 10).to_csv(index=False),
    "R's write.table": FRAME.to_csv(sep=" ", index_label=False),
    "labels": FRAME.assign(note='a, "b"\nc', day="2024-01-31", ok=True).to_csv(index=False),
}


@pytest.fixture
def many_blocks(monkeypatch):
    """Give a function after which files are cut as those of megabytes are."""
    monkeypatch.setattr(blocks, "_PIECE_BYTES", 200)
    return lambda: monkeypatch.setattr(blocks, "_BLOCK_BYTES", 700)


@pytest.mark.parametrize("cell", ["ERR", "0x1F", "1_0", "1.5 mm", "TRUE", "1.5d", "1,5", "nan(1)"])
def test_a_bad_cell_in_a_later_block_is_refused(read, monkeypatch, many_blocks, cell):
    monkeypatch.setattr(layout, "_HEAD_ROWS", 10)
    many_blocks()
    with pytest.raises(ics.DataError, match=r"[Ll]ine 27"):
        read(with_cell(cell, 25))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_exact_numbers_and_names_in_one_block_or_many(read, many_blocks, form):
    whole = read(FORMS[form])
    pd.testing.assert_frame_equal(whole.numbers, FRAME, check_exact=True)
    many_blocks()
    table = read(FORMS[form])
    pd.testing.assert_frame_equal(table.numbers, FRAME, check_exact=True)
    pd.testing.assert_frame_equal(table.labels, whole.labels)
    np.testing.assert_array_equal(table.origin.lines, whole.origin.lines)


@pytest.mark.parametrize(
    ("text", "separator", "rows"),
    [
        (b'"a,""b",1,2\n"",3,"4"', ",", 2),
        (b' "a b"  1 2 \nc 3    4\n', " ", 2),
        (b"a,1\nb,2,3,4\n", ",", None),
        (b'"a\n,,",1,2\n', ",", None),
        (b'5" x,6" y,1,2\n', ",", None),
        (b'a,1,2\n"", ,\n', ",", None),
        (b'a,1,"2', ",", None),
    ],
)
def test_only_lines_that_are_plainly_full_rows_take_the_quick_route(text, separator, rows):
    found = blocks.regular_blocks(text, 0, separator, 3)
    assert (found and found[-1].rows.stop) == rows


@pytest.mark.parametrize("above", ["", "Results\n", "# two remarks, here\n"])
def test_a_table_without_header_keeps_its_first_row(read, above):
    table = read(above + lines(*ROWS))
    assert list(table.numbers) == ["V1", "V2", "V3"]
    np.testing.assert_array_equal(table.numbers, VALUES)


@pytest.mark.parametrize("index", [True, False])
def test_pandas_default_names_are_no_row(read, index):
    np.testing.assert_array_equal(read(pd.DataFrame(VALUES).to_csv(index=index)).numbers, VALUES)


def test_a_header_shows_that_whole_numbers_are_two_columns(read):
    assert read("a,b\n1,5\n2,25\n").numbers.to_numpy().tolist() == [[1, 5], [2, 25]]


@pytest.mark.parametrize("end", ["\n", ";\n"])
def test_rs_row_names_beside_one_column(read, end):
    table = read(end.join(["x", "1;0.5", "2;2.5", "4;1.5", ""]))
    assert table.numbers.to_dict("list") == {"x": [0.5, 2.5, 1.5]}


def test_labels_are_reported_and_rows_keep_their_lines(read):
    table = read(',part,x,void,note\n7,A,1.5,,"two\nlines"\n\n8,B,2.5,,\n9,C,0.5,,\n')
    assert table.left_out == {
        "row names": "labels",
        "part": "text",
        "void": "empty",
        "note": "text",
    }
    assert table.labels[table.row_names].tolist() == ["7", "8", "9"]
    assert table.origin.lines.tolist() == [2, 5, 6]


@pytest.mark.parametrize("cell", ["ERR", "1.2.3", "#DIV/0!", "<0.5", "(2.5)", "10²", "1_0", "0x1F"])
@pytest.mark.parametrize("row", [0, 20])
def test_a_bad_cell_is_refused_with_its_line(read, monkeypatch, cell, row):
    # The later one lies beyond the lines that show the layout.
    monkeypatch.setattr(layout, "_HEAD_ROWS", 10)
    with pytest.raises(ics.DataError) as caught:
        read(with_cell(cell, row), choice=ColumnChoice(missing="omit"))
    assert f"Column 'b' has {cell!r} in line {row + 2}" in str(caught.value)


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#WERT!", "####", "0.5 (0.2)", "[0.5]", "np.float64(0.5)"]
)
def test_a_column_of_unreadable_measurements_is_named_and_refused_if_chosen(read, cell):
    content = FRAME.assign(d=cell).to_csv(index=False)
    assert read(content).left_out == {"d": "mostly text"}
    with pytest.raises(ics.DataError, match=f"'d' has '{re.escape(cell)}' in line 2"):
        read(content, choice=ColumnChoice(columns=["c,d"]))


def test_a_late_decimal_point_among_decimal_commas_is_refused(read, monkeypatch):
    monkeypatch.setattr(layout, "_HEAD_ROWS", 10)
    with pytest.raises(ics.DataError, match=r"'1\.5' in line 32.*--decimal"):
        read(FORMS["decimal commas"] + "1,5;1.5;1,5\n")


@pytest.mark.parametrize("cell", ["", "NA", "n/a", " NaN "])
def test_missing_values_are_refused_unless_allowed(read, cell):
    with pytest.raises(ics.DataError, match=r"'b' has no value in line 6.*--missing omit.*1 of 30"):
        read(with_cell(cell))
    table = read(with_cell(cell), choice=ColumnChoice(missing="omit"))
    assert np.argwhere(table.numbers.isna()).tolist() == [[4, 1]]


TOTALS = ",".join(map(str, VALUES.sum(axis=0)))
# The content, its refusal, the option that settles it, and the first row that is then read.
AMBIGUOUS = [
    ("a;b\n1.234;5\n987;6\n", "--decimal comma", {"decimal": ","}, [1234, 5]),
    ("a\tb\n1,234\t5\n2,987\t6\n", "--decimal comma", {"decimal": ","}, [1.234, 5]),
    ('a,b\n"1,234",5\n987,6\n', "line 2.*--decimal point", {"decimal": "."}, [1234, 5]),
    ("x\n1,5\n2,25\n", "one number or two", {"decimal": ","}, [1.5]),
    ("size, mm\n1,5\n2,25\n", "one number or two", {"decimal": ","}, [1.5]),
    ("1,5\n2,25\n", "one number or two", {"separator": ","}, [1, 5]),
    ("x\n7,474.5\n1.5\n2.5\n3.5\n", "Line 2.*--decimal point", {"decimal": "."}, [7474.5]),
    ("x\n7 474,5\n1,5\n2,5\n3,5\n", "one number or two", {"decimal": ","}, [7474.5]),
    ("x\n7 474.5\n1.5\n2.5\n3.5\n", "Line 2.*--decimal point", {"decimal": "."}, [7474.5]),
    ("p,x,y\nid,,\nA,1.5,2\nB,2.5,1\n", "no number.*--skip 2", {"skip": [range(2, 3)]}, [1.5, 2]),
    ("Results\n14,0.5\n3,1.5\n27,2.5\n", "--skip 1", {"skip": [range(1, 2)]}, [14, 0.5]),
    ("a,b\n-4,0.5,1\n3,1.5,2\n27,2.5,0\n", "--skip 1", {"skip": [range(1, 2)]}, [-4, 0.5, 1]),
    ("5|x;10\n7|x;11\n6|y;12\n14|y;13\n", "--separator bar", {"separator": "|"}, [5]),
    ("x\n7,30\n1\n2\n3\n", "Line 2.*--decimal comma", {"decimal": ","}, [7.3]),
    (lines("400,410,450", *ROWS), "--header 1", {"header": 1}, VALUES[0]),
    ("0,1,2\n5,3,4\n7,9,1\n", "--header none", {"header": NO_HEADER}, [0, 1, 2]),
    ("town,2019,2020\nA,5,9\nB,7,3\n", "--header 1", {"header": 1}, [5, 9]),
    (lines("a,b,2020", *ROWS), "--header 1", {"header": 1}, VALUES[0]),
    ("x\nlate\n1.5\n2.5\n", "--skip 2", {"skip": [range(2, 3)]}, [1.5]),
    (lines(HEADER, *ROWS, TOTALS), "totals.*--skip 32", {"skip": [range(32, 33)]}, VALUES[0]),
    ("p,x\nA,1.5\nB,2.5\nMean,2\n", "totals.*--skip 4", {"skip": [range(4, 5)]}, [1.5]),
    ('"Title\n' + CLEAN, "line 1.*quotation", {"header": 2}, VALUES[0]),
    ("x\n1.5\n2.5\n".encode("utf-32-le"), "--encoding", {"encoding": "utf-32-le"}, [1.5]),
]


@pytest.mark.parametrize(("content", "message", "hints", "first"), AMBIGUOUS, ids=lambda _: "")
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, hints, first):
    with pytest.raises(ics.DataError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **hints).numbers.iloc[0], first)


@pytest.mark.parametrize(
    "content",
    [
        'a,b\n"1,234.5","2,000"\n7.5,3\n',
        "a;b\n1.234,5;2.000\n7,5;3\n",
        "a;b\n1\xa0234,5;2 000\n7,5;3\n",
    ],
)
def test_thousands_are_read_where_the_file_shows_their_mark(read, content):
    assert read(content).numbers.to_numpy().tolist() == [[1234.5, 2000], [7.5, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("a,b\nx,y\nz,w\n", "No column of numbers"),
        (with_cell("1e999"), "'b' is infinite in line 6"),
        (with_cell("1,5"), "Line 6 has 4 cells"),
        (CLEAN + "1.5,2", "Line 32 has 2 cells"),
        (lines("a,b", *ROWS), "header in line 1 does not fit"),
        ("a,b\n1.5 mm,1\n2.5 cm,2\n", "'2.5 cm' in line 3.*Mixed units.*--exclude"),
        ("a,b\nND,1\nND,2\n7,3\n9,5\n", "'ND' in line 2"),
        (FRAME.to_json(orient="records"), "is JSON"),
        ("<html><table>", "is HTML"),
        ('p,a,b\nA,1,2\n",3,4\n",5,6\nB,7,8\n', "line 3.*whole rows"),
        (CLEAN + "\0\0", "zero bytes"),
    ],
    ids=lambda _: "",
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(ics.DataError, match=message):
        read(content)


def test_columns_are_chosen_by_name_or_range(read):
    text = 'id,a,a,"b, mm",c,junk\n007,1,2,3,4,5\n008,2,3,4,1,ERR\n'
    table = read(text, choice=ColumnChoice(columns=["a.1:c"], exclude=["b, mm"], label="id"))
    assert list(table.numbers) == ["a.1", "c"]
    assert table.labels[table.row_names].tolist() == ["007", "008"]
    with pytest.raises(ics.DataError, match=r"no column 'C'\. Did you mean 'c'"):
        read(text, choice=ColumnChoice(columns=["a,C"]))


def test_columns_are_set_aside_as_numbers_or_as_labels(read):
    text = "lot,w,a,b,kind\n01,2,1.5,3,x\n02,,2.5,1,y\n"
    aside = [Aside("--by", "lot", "labels"), Aside("--weights", "w", "numbers")]
    aside += [Aside("--response", "kind", "either"), Aside("--unused", None, "numbers")]
    with pytest.raises(ics.DataError, match="'w' has no value in line 3"):
        read(text, choice=ColumnChoice(aside=aside))
    table = read(text, choice=ColumnChoice(aside=aside, missing="omit"))
    assert table.left_out == {"lot": "by", "w": "weights", "kind": "response"}
    assert table.aside["--by"].tolist() == ["01", "02"]
    assert table.aside["--response"].tolist() == ["x", "y"]
    np.testing.assert_array_equal(table.aside["--weights"], [2, np.nan])


def test_exactly_the_given_columns_are_read_in_their_order(read):
    text = 'a,"b,c:d",e\n1,2,3\n4,5,7\n'
    table = read(text, choice=ColumnChoice(exactly=["b,c:d", "a"]))
    assert list(table.numbers.to_dict("list").items()) == [("b,c:d", [2, 5]), ("a", [1, 4])]
    with pytest.raises(ics.DataError, match="absent: there is no column 'z'"):
        read(text, choice=ColumnChoice(exactly=["a", "z"]))
    with pytest.raises(ics.DataError, match="'a' is needed"):
        read(text, choice=ColumnChoice(exactly=["a", "e"], exclude=["a"]))


@pytest.mark.parametrize("step", [1, 0.1])
def test_a_serial_number_or_a_time_used_as_a_variable_gets_a_warning(read, step):
    with pytest.warns(UserWarning, match="'t' counts upwards.*--label"):
        read(FRAME.set_axis(FRAME.index * step).to_csv(index_label="t"))


def test_a_column_by_which_the_rows_are_sorted_gets_no_warning(read):
    assert read(FRAME.sort_values("b").to_csv(index=False)).numbers["b"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("limit", "message"), [("MOST_BYTES", "npy"), ("MOST_COLUMNS", "3 columns")]
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ics.DataError, match=message):
        read(CLEAN)


def test_sparse_counts_that_equal_their_sum_are_not_totals(read):
    counts = np.zeros((12, 3), dtype=int)
    counts[[2, 5, 8], [0, 1, 2]] = counts[-1] = 1
    table = read(pd.DataFrame(counts, columns=list("abc")).to_csv(index=False))
    assert table.numbers.to_numpy().tolist() == counts.tolist()
