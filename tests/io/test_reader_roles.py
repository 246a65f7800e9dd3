"""Which columns are measurements, categories, dates and identifiers, in a file or a frame."""

import numpy as np
import pandas as pd
import pytest

import ics
from ics._io.reader import read_frame
from ics._io.reader.model import ColumnChoice
from tests.io.writers import csv, xlsx

RNG = np.random.default_rng(0)
NUMBERS = pd.DataFrame(RNG.normal(10, 0.5, (40, 3)).round(2), columns=[*"abc"])
FEW, MANY = RNG.integers(1, 5, 40), RNG.choice(9000, 40, replace=False)
DAYS = pd.date_range("2024-01-01", periods=40)
MIXED = NUMBERS.assign(
    part=[f"P{i}" for i in range(40)],
    colour=["red", "blue", "red", None] * 10,
    ok=FEW > 2,
    batch=FEW,
    day=DAYS,
    lab_id=MANY,
    void=np.nan,
)


def test_a_frame_is_sorted_as_its_files_are(read):
    for table in read_frame(MIXED), read(csv(MIXED)), read(xlsx(MIXED)):
        pd.testing.assert_frame_equal(table.numbers, NUMBERS)
        assert list(table.categories) == ["colour", "ok", "batch"]
        assert table.categories["colour"][:4].tolist() == ["red", "blue", "red", ""]
        assert table.categories["batch"].tolist() == list(map(str, FEW))
        assert table.dates["day"].tolist() == DAYS.tolist()
        assert (table.identifiers, table.row_names) == (["part", "lab_id"], "part")
        assert table.left_out["void"] == "empty"


def test_a_frame_keeps_its_own_labels_whatever_it_holds():
    frame = pd.DataFrame(
        {
            7: NUMBERS["a"].astype(np.float32),
            ("b", 1): NUMBERS["b"].map("{:.2f}".format),
            "sparse": pd.arrays.SparseArray(NUMBERS["c"]),
            "self": pd.Categorical(FEW),
            "lists": [[1, 2]] * 40,
            "complex": NUMBERS["a"] * 1j,
        }
    ).set_axis(DAYS[::-1])
    before, table = frame.copy(), read_frame(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert list(table.numbers) == [7, ("b", 1), "sparse"]
    np.testing.assert_allclose(table.numbers, NUMBERS, rtol=1e-6)
    assert table.numbers.index.equals(frame.index)
    assert (list(table.dates), list(table.categories)) == (["row names"], ["self", "lists"])


@pytest.mark.parametrize("frame", [MIXED[["part", "batch"]], MIXED[:0], MIXED[[]]])
def test_a_frame_without_measurements_is_refused_without_flags(frame):
    with pytest.raises(ics.DataError, match=r"^[^-]* of numbers[^-]*$"):
        read_frame(frame)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d-%b-%y", "%b %d, %Y", "%Y%m%d", "%FT%TZ"]
)
def test_dates_are_read_in_the_order_that_makes_the_shorter_steps(form):
    table = read_frame(NUMBERS[:12].assign(date=DAYS[:12].strftime(form)))
    assert table.dates["date"].tolist() == DAYS[:12].tolist()


def test_excluded_columns_and_unused_measurements_are_no_categories(read):
    choice = ColumnChoice(columns=["a,batch"], exclude=["ok"])
    table = read(xlsx(MIXED.assign(pins=FEW)), choice=choice)
    assert (list(table.numbers), list(table.categories)) == (["a", "batch"], ["colour"])


YEARS, COUNT = FEW + 2006, np.arange(1, 41)
CODES = {
    "ID|Lab ID|playerID|userid|SAMPLE_NO|Serial No.|Sample #|id_client|Major_code|zipcode": MANY,
    "RECORD|record_number|Auftrags-Nr|*ID|id.1|PartNumber|Timestamp|area code|home_team_id": MANY,
    "batch|Run|lot no|resin_batch|BatchNum|valve_number|Station|Facies|year|model year": FEW,
    "YEAR|YearBuilt|year_of_birth|yearID|Yr|season|birthyear": YEARS,
    "Rank|ONUM|RunOrder|Obs|No.|#|S/N": RNG.permutation(COUNT),
}
MEASUREMENTS = {
    "valid|humidity|number of pins|NumSamples|n_records|lipid|uric_acid|Grid|paid|FeNO|NO": FEW,
    "runs|HomeRun|run time|RunLength|batch_size|units per batch|LotArea|sqft_lot|Run 1|year2": FEW,
    "years|YearsAtCompany|TrainingTimesLastYear|Full_time_year_round|lines of code|codeSize": FEW,
    "Mach number|atomic_number|cell number|heat index|ID fan speed|ID (mm)|rank|votes_no": FEW,
    "Reynolds number|Sample_size|record high|distance_run|unit price|Month|test|decode": MANY,
    "Sample|Obs|Rep": MANY,
    "sales per year|years|hours_yearly": YEARS,
    "ID|batch|year|code": NUMBERS["a"],
}


@pytest.mark.parametrize(("cases", "are_codes"), [(CODES, True), (MEASUREMENTS, False)])
def test_whole_numbers_are_codes_by_their_names(cases, are_codes):
    for names, values in cases.items():
        columns = dict.fromkeys(names.split("|"), values)
        left_out = read_frame(NUMBERS.assign(**columns)).left_out
        assert list(left_out) == list(columns) * are_codes


@pytest.mark.parametrize("write", [csv, xlsx])
def test_codes_are_known_by_their_neighbours_too(read, write):
    frame = NUMBERS.assign(ID=FEW, OD=FEW + 9, Year=YEARS, Month=FEW)
    frame.insert(0, "Chick", COUNT)
    assert list(read(write(frame)).left_out) == ["Chick", "Year", "Month"]


def test_an_identifier_may_have_gaps_letters_and_leading_zeros(read):
    cells = ["007", "", "17b", *map(str, MANY[3:])]
    assert read(csv(NUMBERS.assign(SampleNo=cells))).labels["SampleNo"].tolist() == cells
