"""Files as their owners publish them: limits, mixed columns, several faults and old models."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ics
from ics._io.reader import read_file, read_frame
from ics._io.reader.model import ColumnChoice, Hints
from tests.io.writers import csv, xlsx
from tests.support import shared_file

NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(10, 2, (40, 3)).round(2), columns=[*"abc"])
HALF = ColumnChoice(missing="fill", below_limit="half")


def beginning(*cells):
    return [*cells, *NUMBERS["c"][len(cells) :]]


ASSAYS = NUMBERS.assign(
    c=beginning("<0.2", "< 4", "≤1", ">1,000", "<-3"),
    rare=beginning(*["<8"] * 21),
    absent="<8",
)


def test_a_lower_limit_is_halved_and_an_upper_one_kept(read):
    semicolons = ASSAYS.astype(str).map(lambda cell: cell.translate(str.maketrans(".,", ",.")))
    contents = csv(ASSAYS), xlsx(ASSAYS), semicolons.to_csv(sep=";", index=False)
    for table in read_frame(ASSAYS), *(read(content, choice=HALF) for content in contents):
        assert table.numbers["c"].tolist() == beginning(0.1, 2, 0.5, 1000, -3)
        assert table.limits["c"][:2] == (4, 1)
        assert table.left_out == dict.fromkeys(["rare", "absent"], "mostly beyond a limit")
        assert list(table.labels) == []


def test_a_limit_may_have_the_columns_unit_or_none(read):
    table = read("a,b\n1,<2 mm\n5,<1\n2,3.5 mm\n7,4.5 mm\n", choice=HALF)
    assert (table.numbers["b"].tolist(), table.units) == ([1, 0.5, 3.5, 4.5], {"b": "mm"})


def test_the_flag_and_its_defaults(run, refusal, parts):
    ASSAYS.to_csv("assays.csv", index=False)
    assert "--below-limit half" in refusal("fit assays.csv")
    assert "'<0.2' in line 2" in refusal("screen assays.csv --below-limit refuse")
    found = json.loads(run("screen assays.csv --json").out)
    assert (found["limits"], found["n_filled"]) == ({"c": {"below": 4, "above": 1}}, 0)
    out = " ".join(run("fit assays.csv --below-limit missing --missing omit").out.split())
    assert "35, and 5 omitted" in out
    assert "below a limit, taken as missing: 4 in c" in out


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["10-12", "3-4", "7.5", "5 to 6"], "mostly text"),
        (["ND", "ND", "ND", "0.5"], "mostly text"),
        (["1.5 kg", "500 g", "3 kg", "2 lb"], "mixed units"),
    ],
)
def test_a_column_of_ranges_words_or_mixed_units_is_left_out(read, cells, reason):
    frame = NUMBERS.assign(d=cells * 10)
    for table in read(csv(frame)), read(xlsx(frame)), read_frame(frame):
        assert (table.left_out, list(table.categories)) == ({"d": reason}, ["d"])


def test_a_frames_bad_cells_are_all_named():
    with pytest.raises(ics.DataError, match=r"^[^-]*'b' has 'x' in row 0.*'c' has '\?\?'[^-]*$"):
        read_frame(NUMBERS.assign(b=beginning("x"), c=beginning(1, "??")))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_one_refusal_gets_past_all_faults(run, refusal, parts, suffix):
    frame = NUMBERS.assign(
        a=beginning(1, "ERR", "n. d.", None),
        b=beginning(1, 2, "<0.5", "inf"),
        **{"wall, mm": beginning(1, 2, "4 mm"), "late": ["ERR"] * 30 + ["?!"] + [1.5, 2, 3] * 3},
    ).astype(object)
    frame.insert(0, "part", [f"P{i}" for i in range(40)])
    frame.loc[40], frame.loc[41] = list(frame), ["Total", 1, 2, 3, 4, 5]
    Path(f"t.{suffix}").write_bytes(csv(frame) + b"by J. Doe\n" if suffix == "csv" else xlsx(frame))
    found, flags = refusal(f"fit t.{suffix}").split("get past all with:")
    for fault in "'ERR'", "'n. d.'", "no value", "'<0.5'", "infinite", "'4 mm'", "totals", "'?!'":
        assert fault in found
    result = json.loads(run(["fit", f"t.{suffix}", "--json", *shlex.split(flags)]).out)
    assert (result["n_obs"], result["columns"]) == (40, ["a", "b", "c", "late"])


def test_infinity_is_missing_only_for_the_page(run, refusal, parts):
    frame = NUMBERS.assign(c=beginning(1, np.inf, -np.inf))
    with pytest.warns(UserWarning, match="as missing: 2 in 'c'. The first is in row 1"):
        assert read_frame(frame).numbers["c"].isna().sum() == 2
    frame.to_csv("t.csv", index=False)
    assert "'c' is infinite in line 3" in refusal("screen t.csv")
    assert "'c' has no value in line 3" in refusal("report t.csv --missing refuse")


@pytest.mark.parametrize("named", [True, False])
def test_a_model_that_holds_an_identifier_still_scores(run, parts, named):
    frame = NUMBERS.assign(year=np.arange(40) % 7 + 2000)
    model = ics.screen(frame if named else frame.to_numpy())
    model.save("model.nc")
    frame.to_csv("new.csv", index=False)
    found = json.loads(run("score model.nc new.csv --json").out)
    np.testing.assert_allclose(found["distances"], model.score(frame.to_numpy()).distances)


@pytest.mark.parametrize("named", [True, False])
def test_a_model_scores_a_column_that_is_now_below_its_limit(run, parts, named):
    (model := ics.screen(NUMBERS if named else NUMBERS.to_numpy())).save("model.nc")
    NUMBERS.assign(c=["<18" if named else 9] + ["<18"] * 39).to_csv("new.csv", index=False)
    found = json.loads(run("score model.nc new.csv --json").out)
    np.testing.assert_allclose(found["distances"], model.score(NUMBERS.assign(c=9)).distances)


def test_names_that_pandas_has_numbered_are_joined_with_the_next_row(read):
    header = "Place,Unnamed: 1,ICP,ICP.1\n,,Cu,Zn\nx,y,ppm,%\n"
    content = header + NUMBERS.assign(d=NUMBERS["a"]).to_csv(index=False, header=False)
    table = read(content)
    assert list(table.numbers) == ["Place x", "Place y", "ICP Cu", "ICP Zn"]
    assert [table.units[name] for name in ("ICP Cu", "ICP Zn")] == ["ppm", "%"]
    # A model that was learnt with both rows skipped.
    names = list(read(content, skip=[range(2, 4)]).numbers)
    np.testing.assert_array_equal(
        read(content, choice=ColumnChoice(exactly=names)).numbers, table.numbers
    )


@pytest.mark.parametrize(
    ("name", "shape", "labels"),
    [
        ("assays_chips.csv", (192, 22), ["Serial No", "Lab ID"]),
        ("celadon.csv", (88, 17), []),
        ("college_majors.csv", (173, 17), ["Rank", "Major_code"]),
        ("gas_logger.dat", (922, 93), ["RECORD", "valve_number"]),
        ("mineral_plant.xls", (92, 33), ["ONUM"]),
        ("penguins.csv", (344, 4), ["rownames", "year"]),
        ("sports_shares.csv", (207, 8), []),
        ("well_logs.csv", (4149, 8), ["Facies"]),
    ],
)
@pytest.mark.filterwarnings("ignore:Column .* far from the other")
def test_published_files_need_no_flag(name, shape, labels):
    table = read_file(shared_file(f"data/third/raw/{name}"), Hints(), HALF)
    assert table.numbers.shape == shape
    assert [name for name, why in table.left_out.items() if why == "labels"] == labels
