"""One line that names the cause, with a remedy that works from where the user is. Users' text stays text."""

import re
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import ROOT, cheap_sweep, write_sweep

import glwb_dask as glwb


def test_advice_names_what_each_interface_has(cli, client):
    glwb.run(cheap_sweep(model=["vg"]), "s.zarr", client)
    sweep = write_sweep(Path("a.toml"))
    assert "--overwrite" in cli("run", sweep, "--store", "s.zarr")[2]
    submitted = cli(
        "submit", sweep, "--store", "s.zarr", "--cluster", ROOT / "configs/slurm.toml", "--array", 2, "--dry-run"
    )
    assert ("--overwrite" in submitted[2], "delete this one" in submitted[2]) == (False, True)
    for options, words in (({}, "overwrite=True"), ({"settings": {"c": "x"}}, "settings ltc_rate")):
        with pytest.raises(glwb.InputError, match=words) as error:
            glwb.run(sweep, "s.zarr", client, **options)
        assert "--" not in str(error.value)


@pytest.mark.parametrize("typed", ["ltc_rate=0,0.01", "ltc_rate=1%,2%", "model=gbm,vg"])
def test_values_without_brackets_get_the_list_that_works(cli, typed):
    sweep = write_sweep(Path("a.toml"), 'ltc_rate = [0]\nmodel = ["gbm"]')
    advice = re.search(r"write (\[.*\])", cli("run", sweep, "--set", typed, "--dry-run")[2])[1]
    assert "2 scenarios" in cli("run", sweep, "--set", f"{typed.partition('=')[0]}={advice}", "--dry-run")[1]


def test_control_codes_in_labels_reach_neither_the_terminal_nor_a_picture(cli, client):
    labels = {"two\nlines": 0.01, "\x1b[31mred": 0.02, "利率": 0.03}
    glwb.run(cheap_sweep(c=labels) | {"title": "\x07"}, "s.zarr", client)
    table = cli("query", "s.zarr")[1]
    assert (len(table.splitlines()), "\x1b" in table, r"two\nlines" in table) == (4, False, True)
    assert "the font has no 利, 率" in cli("plot", "s.zarr", "--to", "p.svg")[2]
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")
    assert "\x1b" not in cli("query", "s.zarr", "--where", "c=other")[2]


def test_nesting_and_chains_past_the_limits_are_refused(cli):
    Path("deep.toml").write_text("[base" + ".a" * 3000 + "]\nb = 1")
    for number in range(1500):
        Path(f"{number}.toml").write_text(f'extends = "{number + 1}.toml"')
    for file in ("deep.toml", "0.toml"):
        code, _, error = cli("run", file)
        assert (code, "past the limit" in error, len(error) < 300) == (2, True, True)


def test_a_vast_boundary_range_is_refused_before_it_is_built(cli):
    Path("a.toml").write_text("[boundary]\nshort_rate = { start = 0, stop = 0.1, count = 9000000 }")
    cli("run", "absent.toml")
    tracemalloc.start()
    error, peak = cli("run", "a.toml")[2], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ("past the limit" in error, peak < 5e6) == (True, True)


def test_published_rows_that_the_report_has_no_room_for_are_not_called_other_scenarios(cli, client):
    Path("p.csv").write_text("ltc_rate,price\n" + "0,100\n" * 2100 + "0.5,1\n")
    glwb.run(cheap_sweep(c=[0]) | {"compare_with": "p.csv"}, "s.zarr", client)
    cli("report", "s.zarr", "--to", "r.html")
    page = Path("r.html").read_text()
    assert ("100 more rows match" in page, ">1 published rows are for other" in page) == (True, True)


def test_storage_that_is_out_of_reach_is_not_called_a_full_disk():
    from glwb_dask.store.location import Location

    with pytest.raises(glwb.RunError, match="Check the network") as error, Location("s3://bucket/s.zarr").writing():
        raise ConnectionRefusedError
    assert "full" not in str(error.value)
