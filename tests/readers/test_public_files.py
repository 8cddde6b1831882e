"""Real files, unedited. They are not part of the project, so these tests skip without them."""

import tomllib

import numpy as np
import pytest
from support import PUBLIC, needs_public_data, price, reference, settings_in

import glwb_dask as glwb
from glwb_dask.readers.files import read_table

pytestmark = [needs_public_data, pytest.mark.filterwarnings("ignore::glwb_dask.Note")]
SETTINGS = {"curves": "yield_curve", "health": "health_table", "life": "life_table"}


def read(file, **options):
    return read_table(SETTINGS[file.partition("/")[0]], {"file": file, **options}, PUBLIC)[0]


@pytest.mark.parametrize("row", reference("converged_files"), ids=lambda row: row["file"])
def test_prices_on_real_files_match_the_converged_ones(row):
    key, _, value = row["selection"].partition("=")
    options = {key: value} if value[:1].isalpha() else tomllib.loads(row["selection"])
    table = {SETTINGS[row["file"].partition("/")[0]]: {"file": PUBLIC / row["file"], **options}}
    assert price(**table, **settings_in(row)) == pytest.approx(float(row["price"]), abs=0.01)


def test_curves_give_their_spot_values():
    def discounts(curve, *times):
        return np.exp(curve.log_discount(np.array(times, dtype=float)))

    assert discounts(read("curves/eiopa_rfr_2023-12-31.xlsx", column="Euro"), 1, 10) == pytest.approx(
        [1 / 1.03357, 1.02393**-10]
    )
    assert discounts(read("curves/eiopa_rfr_2023-12-31.xlsx", column="United States"), 10) == pytest.approx(
        1.03449**-10
    )
    zero = read("curves/zero_curve_two_column.csv", compounding="continuous")
    assert discounts(zero, 1, 5) == pytest.approx(np.exp([-0.01496269, -5 * 0.03178973]))
    for date, years, coupon in (("2024-06-25", 1, 0.051), ("06/25/2024", 10, 0.0423), ("2024-01-02", 30, 0.0408)):
        factors = discounts(read("curves/us_treasury_par_2024.csv", date=date), *np.arange(0.5, years + 0.1, 0.5))
        assert coupon / 2 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("file", "options", "age", "move", "expected"),
    [
        ("health/foltyn_olsson_h5_male_nonblack.csv", {}, 65, (0, 0), 0.68397052),
        ("health/foltyn_olsson_h5_male_nonblack.csv", {}, 99, (4, 5), 0.52508503),
        ("health/italy_ltc_three_state.txt", {}, 65, (0, 1), 0.0034276558099294),
        ("health/italy_ltc_three_state.txt", {}, 65, (1, 2), 0.18514690618557),
        ("life/usa_2012_iam.csv", {"column": 4}, 65, (0, 1), 0.008106),
        ("life/usa_2012_iam.csv", {"column": 5}, 65, (0, 1), 0.006146),
        ("life/soa_t2581_iam2012_basic_male.xml", {}, 80, (0, 1), 0.036927),
        ("life/italy_lx_ips55.csv", {"column": "IPS55M"}, 65, (0, 0), 92738.85 / 93326.01),
        (
            "life/soa_t2581_iam2012_basic_male.xml",
            {"improvement": "life/soa_t2583_scale_g2_male.xml", "base_year": 2012, "birth_year": 1960},
            65,
            (0, 1),
            0.009007 * 0.985**13,
        ),
    ],
)
def test_tables_give_their_spot_values(file, options, age, move, expected):
    table = read(file, **options)
    assert table.matrices[age - table.first_age][move] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("file", "options"), [("life/soa_t2583_scale_g2_male.xml", {}), ("life/usa_2012_iam.csv", {"column": 6})]
)
def test_an_improvement_scale_is_not_a_life_table(file, options):
    with pytest.raises(glwb.InputError, match="improvement scale"):
        read(file, **options)
