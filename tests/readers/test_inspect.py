from pathlib import Path

import pytest
from support import FAULTS


@pytest.mark.parametrize(
    ("text", "options", "facts"),
    [
        ("Our curve\ntenor;zero (%)\n10Y;3,0", ["--set", "compounding=annual"], ["3 to 3", "percent", "3.000% annual"]),
        ("age,qx\n60,0.5\n61,1", [], ["life_table", "1.00 years"]),
        (
            "age,pAI,pAD,pID\n60,0.4,0.1,0.5\n61,0,1,1",
            ["--set", "claiming=2"],
            ["2 = i (claiming)", "1.40 years", "0.40"],
        ),
    ],
)
def test_inspect_shows_how_a_table_was_understood_and_draws_it(cli, text, options, facts):
    Path("in.csv").write_text(text)
    code, output, _ = cli("inspect", "in.csv", *options, "--to", "picture.png")
    assert code == 0
    assert [fact for fact in facts if fact not in output] == []
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_lists_the_values_in_a_cases_file(cli):
    Path("in.csv").write_text("id,c\na,3%\nb,")
    assert "0.03, (base)" in cli("inspect", "in.csv")[1]


def test_a_filter_is_typed_alike_for_every_kind_of_file(cli):
    file = FAULTS / "files/life_by_year.csv"
    code, shown, _ = cli("inspect", str(file), "--set", "filter.Year=2030", "--age", "65")
    assert (code, "at 65  0.011\n" in shown) == (0, True)


def test_a_curves_dates_are_known_under_any_header(cli):
    file = FAULTS / "files/curve_by_trade_date.csv"
    assert "3.300% annual" in cli("inspect", str(file), "--set", "compounding=annual", "--set", "date=2025-12-31")[1]
