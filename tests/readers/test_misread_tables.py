"""Curves and life tables of which a part could be lost."""

from pathlib import Path

import numpy as np
import pytest
from support import FAULTS, PUBLIC, needs_public_data

import glwb_dask as glwb
from glwb_dask.model.health import life_expectancy
from glwb_dask.readers.files import read_table

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
ONE_DAY = {"date": "2021-03-01", "compounding": "annual"}


def read(setting, name, old="", new="", **options):
    Path("table.csv").write_text((FAULTS / f"tables/{name}.csv").read_text().replace(old, new))
    return read_table(setting, {"file": "table.csv", **options}, Path())[0]


def ten_year_rate(curve):
    return -curve.log_discount(np.array([10.0]))[0] / 10


@pytest.mark.parametrize(
    ("name", "old", "new", "count"),
    [
        ("curve_two_instruments", "", "", 7),
        ("curve_two_instruments", "Deposit", "Euribor", 7),
        ("curve_worded_maturities", "", "", 9),
        ("curve_worded_maturities", "thirty year", "twenty-five years", 9),
    ],
)
def test_deposits_and_swaps_make_one_curve(name, old, new, count):
    curve = read("yield_curve", name, old, new, **ONE_DAY)
    assert (len(curve.maturities), ten_year_rate(curve)) == (count, pytest.approx(0.0338, abs=1e-4))


def test_columns_of_a_curve_are_never_left_out_in_silence():
    assert (
        "names no maturity"
        in read("yield_curve", "curve_two_instruments", "30Y", "long", **ONE_DAY).reading.warnings[0]
    )
    with pytest.raises(glwb.InputError, match="goes further"):
        read("yield_curve", "curve_two_instruments", "Deposit 1M", "Deposit 40Y", **ONE_DAY, kind="par")


@pytest.mark.parametrize("at", range(5))
def test_a_rate_ten_times_too_low_is_warned_of(at):
    rates = np.array([3, 3.1, 3.2, 3.25, 3.3]) / np.where(np.arange(5) == at, 1000, 100)
    pairs = [("maturity", "zero rate"), *zip([0.5, 1, 2, 3, 30], rates, strict=True)]
    curve = read_table("yield_curve", {"data": pairs, "compounding": "annual", "units": "decimal"}, Path())[0]
    assert "Check it" in "".join(curve.reading.warnings)


@pytest.mark.parametrize("spelling", [("", ""), (" (Years)", "_years")])
def test_an_open_band_lasts_as_long_as_its_own_life_expectancy_says(spelling):
    table = read("life_table", "life_abridged_suffixed", *spelling, column=2, period="band")
    # A constant force within each band of five years costs 0.11.
    assert life_expectancy(table.matrices[65:, 0, 1]) == pytest.approx(17.83, abs=0.15)
    assert table.reading.warnings == ()


@pytest.mark.parametrize("spelling", [("", ""), (" Jahre;", " anni;")])
def test_ages_with_their_unit_are_ages(spelling, cli):
    assert read("life_table", "life_german_ages", *spelling).matrices[65, 0, 1] == pytest.approx(0.014282, abs=1e-6)
    assert "life_table" in cli("inspect", "table.csv")[1]


@needs_public_data
def test_more_publishers_tables_give_their_spot_values():
    def public(setting, file, **options):
        return read_table(setting, {"file": file, **options}, PUBLIC)[0]

    curve = public("yield_curve", "curves/frb_h15.csv", date="2011-01-24", compounding="semiannual")
    assert ten_year_rate(curve) == pytest.approx(0.036, abs=5e-5)
    assert public("life_table", "life/destatis.csv", column=2).matrices[65, 0, 1] == pytest.approx(0.0154301, abs=1e-7)


@needs_public_data
@pytest.mark.parametrize(
    ("file", "options", "years"),
    [
        ("Germany_Annuities_DAV2004R.csv", {"column": 4}, "18.7"),
        ("Germany_Endowments_DAV2008T.csv", {"column": 5}, "16.4"),
        ("fltper_5x1.txt", {"filter": {"Year": "1933"}}, "13.2"),
        ("nz_cohorts_male.xlsx", {"sheet": "1880"}, "13.1"),
        ("ons_old.xlsx", {"sheet": "2017-2019", "column": "Males"}, "18.7"),
        ("lifelib_va_mort.csv", {"filter": {"sex": "M"}}, "21.0"),
    ],
)
def test_more_publishers_life_tables_ask_for_the_option_that_reads_them(file, options, years):
    with pytest.raises(glwb.InputError, match=next(iter(options))):
        read_table("life_table", file, PUBLIC / "life")
    table = read_table("life_table", {"file": file, **options}, PUBLIC / "life")[0]
    assert f"life expectancy {years} at 65" in table.reading.line
