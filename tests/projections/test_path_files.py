"""Files of paths in the forms that other programs write. The right values are NumPy's."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FAULTS

import glwb_dask as glwb
from glwb_dask.model.rates import HullWhite
from glwb_dask.readers.paths.projection import FILES, read_projection

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
FOLDER = FAULTS / "files"
MONTHLY = {"kind": "cumulative", "step": "1M"}
YEARLY = {"kind": "cumulative", "step": "1Y"}
RETURNS = {"kind": "return", "step": "1Y"}


def long(path, step, column):
    return {"path_column": path, "step_column": step, "column": column}


def read(folder=FOLDER, **files):
    return read_projection(files | {"every": "1M"}, dict.fromkeys(FILES, folder)).paths


def summary(name, options):
    growths = read(equity={"file": name} | options).equity
    return *growths.shape, round(float(np.median(growths[:, :12].prod(axis=1))), 3)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("columns_from_V1.csv", RETURNS, (24, 360, 1.067)),
        ("levels_from_V1.csv", YEARLY, (24, 360, 1.067)),
        ("serial_dates.csv", {"kind": "cumulative"} | long("Scenario", "Date", "Equity"), (24, 24, 1.022)),
        ("serial_dates.csv", MONTHLY | long("Scenario", "Date", "Equity"), (24, 24, 1.022)),
        ("second_label_is_1.csv", MONTHLY, (24, 24, 1.065)),
        ("long_us_dates.csv", {"kind": "cumulative"} | long("path", "t", "Index"), (24, 24, 1.065)),
        ("yyyymm.csv", MONTHLY, (24, 24, 1.065)),
        ("with_titles.csv", MONTHLY, (24, 24, 1.065)),
        ("calendar_year_header.csv", {"kind": "cumulative"}, (24, 240, 1.079)),
        ("long.zip", {"kind": "cumulative"} | long("Scen", "Year", "Index"), (24, 240, 1.079)),
    ],
)
def test_other_programs_files_are_read(name, options, expected):
    assert summary(f"paths_{name}", options) == expected


@pytest.mark.parametrize(
    ("name", "options", "words", "settled", "expected"),
    [
        (
            "long_dated_returns",
            RETURNS | long("Scenario", "Date", "Return"),
            "set first_step = 1",
            {"first_step": 1},
            (24, 120, 1.043),
        ),
        ("months_down", RETURNS | {"step": "1M"}, "set transpose = true", {"transpose": True}, (24, 36, 1.089)),
        ("summary_rows", MONTHLY, 'row 26.*"Min" looks like a summary.*range', {"range": "1:25"}, (24, 24, 1.065)),
        (
            "row_per_variable",
            MONTHLY,
            'filter = { "Parameter" = "Equity" }',
            {"filter": {"Parameter": "Equity"}},
            (24, 24, 1.065),
        ),
        ("returns_no_step_0", RETURNS | {"trust": True}, "set first_step = 1", {"first_step": 1}, (24, 240, 1.079)),
        ("columns_from_V1", RETURNS | {"first_step": 1}, "Set first_step = 0", {"first_step": 0}, (24, 360, 1.067)),
    ],
)
def test_a_refusal_names_the_option_that_reads_the_file(name, options, words, settled, expected):
    with pytest.raises(glwb.InputError, match=words):
        summary(f"paths_{name}.csv", options)
    assert summary(f"paths_{name}.csv", options | settled) == expected


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("tenths_of_a_year", {"kind": "cumulative"}, "1.2 months apart"),
        ("tenths_of_a_year", MONTHLY | {"trust": True}, "1.2 months apart"),
        ("months_then_years_us", MONTHLY, "from 12/31/2027 to 12/31/2028"),
        ("yyyymm", YEARLY, 'are 1 months apart, but step = "12M"'),
    ],
)
def test_steps_are_even_whole_months(name, options, words):
    with pytest.raises(glwb.InputError, match=words):
        summary(f"paths_{name}.csv", options)


def test_months_that_are_called_years_are_refused_until_trusted():
    with pytest.raises(glwb.InputError, match='set step = "1M"'):
        summary("paths_monthly_nine_years.csv", YEARLY)
    assert summary("paths_monthly_nine_years.csv", YEARLY | {"trust": True})[1] == 108 * 12


ONE_YEAR = {"file": "paths_one_year_rate.csv"} | long("Scen", "Year", "Treasury 1 Year Yield - Spot")
ITS_EQUITY = ONE_YEAR | {"column": "Equity", "kind": "cumulative"}


def test_a_headers_maturity_is_used_or_contradicted():
    assert read(equity=ITS_EQUITY, rate=ONE_YEAR).rate_maturity == 1
    with pytest.raises(glwb.InputError, match=r"maturity is 10.0, but 'Treasury 1 Year Yield - Spot' says 1"):
        read(equity=ITS_EQUITY, rate=ONE_YEAR | {"maturity": 10})
    with pytest.raises(glwb.InputError, match="kind is 'par', but"):
        read(equity=ITS_EQUITY, rate=ONE_YEAR | {"kind": "par"})


def test_zero_coupon_prices_become_rates():
    prices = {"file": "paths_bond_prices.csv", "step": "1Y"} | long("Trial", "Timestep", 3)
    equity = {"data": np.ones((24, 11))} | YEARLY
    with pytest.raises(glwb.InputError, match="maturity is missing"):
        read(equity=equity, rate=prices)
    assert read(equity=equity, rate=prices | {"maturity": 10}).rates[:, 0] == pytest.approx(0.04, abs=1e-6)
    with pytest.raises(glwb.InputError, match="a typical rate would be 5"):
        read(equity=equity, rate=prices | {"maturity": 10, "units": "percent"})
    with pytest.raises(glwb.InputError, match='For zero-coupon prices, set kind = "price"'):
        read(equity=equity, rate={"data": np.full((24, 11), 0.67), "step": "1Y", "maturity": 10})


@pytest.mark.parametrize("maturity", [0.25, 1, 10, 30])
def test_par_yields_give_the_projection_that_their_zero_rates_give(client, maturity):
    market = {"initial_rate": 0.04, "rate_volatility": 0.012, "rate_reversion": 0.15}
    times = np.arange(25)[None, :] / 12
    deviations = np.linspace(-0.03, 0.04, 5)[:, None] * times / 2
    model = HullWhite(**market)
    coupon_dates = np.arange(maturity, 0, -0.5)
    bonds = [np.exp(model.log_bond(times, date, deviations)) for date in coupon_dates]
    quotes = {"zero": -np.log(bonds[0]) / maturity, "par": (1 - bonds[0]) / (min(maturity, 0.5) * sum(bonds))}

    def projected(kind):
        rate = {"data": quotes[kind], "kind": kind, "maturity": maturity, "step": "1M"}
        projection = {"equity": {"data": np.ones((5, 25))} | MONTHLY, "rate": rate}
        return glwb.run({"base": market | {"max_age": 80}, "projection": projection}, False, client)

    from_par, from_zero = projected("par"), projected("zero")
    assert abs(quotes["par"] - quotes["zero"]).max() > 2e-4
    np.testing.assert_allclose(from_par.deflator, from_zero.deflator, rtol=1e-7)
    np.testing.assert_allclose(from_par.projected_liability, from_zero.projected_liability, atol=1e-4)


def test_the_naics_coupon_column_is_a_semiannual_par_yield():
    name = "US Treasury 10 Year Yield - Coupon"
    table = pd.DataFrame({"Scen": 1, "TIME": range(13), name: 0.04})
    rate = {"data": table, "step": "1M"} | long("Scen", "TIME", name)
    paths = read(equity={"data": np.ones((1, 13))} | MONTHLY, rate=rate)
    assert (paths.rate_maturity, paths.coupons_a_year, paths.rates[0, 5]) == (10, 2, 0.04)


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_is_read_and_a_cut_one_refused(suffix, library):
    packed = library.compress((FOLDER / "paths_yyyymm.csv").read_bytes())
    (path := Path(f"paths.csv.{suffix}").absolute()).write_bytes(packed)
    assert summary(str(path), MONTHLY) == (24, 24, 1.065)
    path.write_bytes(packed[:-200])
    with pytest.raises(glwb.InputError, match="cannot be read"):
        summary(str(path), MONTHLY)


def test_an_archive_of_several_files_is_not_read_by_its_first():
    with zipfile.ZipFile(path := Path("all.zip").absolute(), "w") as archive:
        for name in ("US.csv", "EU.csv"):
            archive.write(FOLDER / "paths_yyyymm.csv", name)
    with pytest.raises(glwb.InputError, match=r"holds 2 files: US.csv, EU.csv. Unpack it"):
        summary(str(path), MONTHLY)


LEVELS = np.exp(np.c_[np.zeros(12), np.random.default_rng(0).normal(0.06, 0.16, (12, 10)).cumsum(axis=1)])
NUMBERS = np.arange(1, 13)
YEARS = np.arange(11)


def saved(header, *columns, below=""):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    (path := Path("paths.csv").absolute()).write_text("\n".join([header] * bool(header) + rows + [below]))
    return {"file": str(path)} | YEARLY


def line(*cells):
    return ",".join(map(str, cells))


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (line(*(f"V{number}" for number in YEARS + 1)), [NUMBERS, *LEVELS.T], {}),
        ("", [[7] * 12, NUMBERS, *LEVELS.T], {}),
        (line("Path", "Today", *(f"{year}Y" for year in YEARS[1:])), [NUMBERS, *LEVELS.T], {}),
        (line("Year", *YEARS) + "\n" + line("Date", *(f"31/12/{2025 + y}" for y in YEARS)), [NUMBERS, *LEVELS.T], {}),
        (line("Scen", "Weight", *YEARS), [NUMBERS, [0.0833] * 12, *LEVELS.T], {}),
        (line("Year", *(f"Scenario {letter}" for letter in "ABCDEFGHIJKL")), [YEARS, *LEVELS], {"transpose": True}),
        (line("Step", "Month", *NUMBERS), [YEARS, 12 * YEARS, *LEVELS], {"transpose": True}),
    ],
    ids=["no corner", "two labels", "today", "two headers", "equal weights", "lettered", "two times"],
)
def test_labels_are_told_from_values(header, columns, options):
    growths = read(equity=saved(header, *columns) | options).equity
    np.testing.assert_allclose(growths.cumprod(axis=1)[:, 11::12], LEVELS[:, 1:])


@pytest.mark.parametrize(
    ("header", "columns", "below", "options", "words"),
    [
        ("", [NUMBERS, [1] * 12, *LEVELS.T], "", {}, "agree at their first two steps"),
        (line("Scen", "Weight", *YEARS), [NUMBERS, NUMBERS / 78, *LEVELS.T], "", {}, "unequal weights"),
        ("", LEVELS.T, line(*LEVELS.mean(axis=0)), {}, "the mean of the others"),
        ("", [YEARS, *LEVELS], line("Mean", *[1.1] * 12), {"transpose": True}, "row 12, column 1: a step is a number"),
    ],
)
def test_what_may_be_a_label_or_a_summary_is_asked_about(header, columns, below, options, words):
    with pytest.raises(glwb.InputError, match=words):
        read(equity=saved(header, *columns, below=below) | options)
