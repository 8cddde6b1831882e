"""Programs and stores of every release keep working. A release's list of names is never edited."""

import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer
import xarray as xr
from support import ROOT

import glwb_dask as glwb
from glwb_dask.cli import app
from glwb_dask.model.period import MOVEMENTS
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.files import OPTIONS
from glwb_dask.readers.paths.options import IndexOptions, PathOptions, RateOptions
from glwb_dask.readers.paths.projection import _GeneratorOptions, _ProjectionOptions
from glwb_dask.readers.quotes.options import OptionQuoteOptions
from glwb_dask.readers.quotes.swaptions import SwaptionOptions
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.defining.file import _SweepFile
from glwb_dask.valuation.outputs import STORED

DEFAULTS_IN_THE_CHANGELOG = {"method": ["auto", ""], "paths": [None, ""]}


@pytest.mark.parametrize("listing", sorted((ROOT / "tests").glob("released_*.json")), ids=lambda path: path.stem)
def test_every_released_name_argument_command_and_flag_is_still_there(listing):
    released = json.loads(listing.read_text())
    assert [name for name in released["names"] if name not in glwb.__all__ or not hasattr(glwb, name)] == []
    for name, signature in released["functions"].items():
        now = inspect.signature(getattr(glwb, name)).parameters
        for position, then in enumerate(inspect.signature(eval(f"lambda {signature[1:-1]}: 0")).parameters.values()):
            assert (now[then.name].kind, now[then.name].default) == (then.kind, then.default)
            assert then.kind != then.POSITIONAL_OR_KEYWORD or list(now)[position] == then.name
    commands = typer.main.get_command(app).commands
    for name, flags in released["commands"].items():
        assert set(flags.split()) <= {flag for parameter in commands[name].params for flag in parameter.opts}
    settings = {name: [PARAMETERS[name].default, PARAMETERS[name].alias] for name in released["settings"]}
    assert settings == released["settings"] | DEFAULTS_IN_THE_CHANGELOG
    assert set(released["outputs"].split()) <= set(STORED)
    assert set(released.get("movements", "").split()) <= set(MOVEMENTS)
    assert set(released.get("explanation", "").split()) <= set(glwb.Explanation.__annotations__)
    tables = {**OPTIONS, "sweep": _SweepFile, "profile": Profile, "book": BookOptions}
    tables |= {"option_quotes": OptionQuoteOptions, "swaptions": SwaptionOptions}
    tables |= {"projection": _ProjectionOptions, "generate": _GeneratorOptions}
    tables |= {"equity": IndexOptions, "rate": RateOptions, "variance": PathOptions}
    for table, options in tables.items():
        assert set(released["keys"].get(table, "").split()) <= set(options.model_fields)


def copy_and_upgrade(fixture):
    """By the changelog's step for books."""
    shutil.copytree(ROOT / "tests/store/fixtures" / fixture, ".", dirs_exist_ok=True)
    for sweep in Path().glob("*.toml"):
        sweep.write_text(sweep.read_text().replace("[book]\n", '[book]\ndefaults = "paper"\n'))


@pytest.fixture
def old_sweep():
    shutil.copytree(ROOT / "tests/store/fixtures/format_1.zarr", "old.zarr")
    Path("curve.csv").write_text("maturity,discount_factor\n1,0.98\n30,0.5")
    return glwb.open_results("old.zarr").attrs["sweep_file"]


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
def test_the_first_releases_store_extends_and_says_which_release_computed_what(old_sweep, client, cli, monkeypatch):
    def run(text, numerics):
        monkeypatch.setattr("glwb_dask.sweep.planning.storage.NUMERICS_VERSION", numerics)
        Path("s.toml").write_text(text)
        results = glwb.run("s.toml", "old.zarr", client)
        kept = results.sel(model=["gbm", "vg"], parameter=before.parameter)[["price", "decomposition"]].reset_coords(
            drop=True
        )
        xr.testing.assert_equal(kept, before[["price", "decomposition"]].reset_coords(drop=True))
        return results

    before, longer = glwb.open_results("old.zarr").load(), old_sweep.replace('"vg"', '"vg", "nig"')
    with pytest.warns(glwb.Note, match=r"computed by glwb-dask 0\.1\.0 \(numerics 1\)\. Its cells stay"):
        results = run(longer, 98)
    assert results.release.sel(parameter="ltc_rate", step=1).values.tolist() == [0, 0, -1]
    results = run(longer.replace('"nig"', '"nig", "mjd"').replace('"price"', '"price", "delta"'), 99)
    assert results.release.sel(parameter="ltc_rate", step=1).values.tolist() == [0, 0, 1, -1]
    status = cli("status", "old.zarr")[1]
    assert "4 by glwb-dask 0.1.0 (numerics 1), but for their delta; 5 by" in status
    assert "(numerics 99)" in status
    assert cli("report", "old.zarr", "--to", "r.html")[0] == 0


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
@pytest.mark.parametrize("name", ["policies", "groups"])
def test_a_released_book_opens_whole_is_reported_and_takes_another_case(name, client, cli):
    copy_and_upgrade("books_0.2.0")
    before = glwb.open_results(f"{name}.zarr").load()
    released = pd.read_csv(f"{name}.csv", dtype=str)
    assert before.price.values.ravel() == pytest.approx(list(map(float, released.price)), rel=0, abs=0, nan_ok=True)
    assert cli("report", f"{name}.zarr", "--to", "report.html")[0] == 0

    sweep = Path("policies.toml")
    sweep.write_text(sweep.read_text() + '[cases.again]\naccount_shock = "-20%"\n')
    after = glwb.run(f"{name}.toml", f"{name}.zarr", client)
    xr.testing.assert_equal(after.price.sel(case=before.case).variable, before.price.variable)
    today, then = (after.price.sel(case=case).values for case in ("again", "down"))
    assert today == pytest.approx(then, rel=1e-4, nan_ok=True)


def assert_holds_what_its_release_printed(store, output):
    released = pd.read_csv(Path(store).with_suffix(".csv"), dtype=str)
    assert glwb.open_results(store)[output].values.ravel().tolist() == list(map(float, released[output]))


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
@pytest.mark.parametrize("name", ["generated", "from_files"])
def test_a_released_projection_opens_whole_is_reported_and_takes_another_case(name, client, cli):
    copy_and_upgrade("projection_0.3.0")
    assert_holds_what_its_release_printed(f"{name}.zarr", "projected_liability")
    before = glwb.open_results(f"{name}.zarr").load()
    released = json.loads((ROOT / "tests/released_0.3.0.json").read_text())
    assert set(released["capital"].split()) <= set(glwb.capital(before))
    assert cli("report", f"{name}.zarr", "--to", "report.html")[0] == 0

    sweep = Path(f"{name}.toml")
    sweep.write_text(sweep.read_text() + '[cases.again]\nequity_shock = "-20%"\n')
    after = glwb.run(sweep, f"{name}.zarr", client)
    for output in before.attrs["outputs"]:
        xr.testing.assert_equal(after[output].sel(case=before.case).variable, before[output].variable)
    today, then = (after.projected_liability.sel(case=case).values for case in ("again", "down"))
    assert today == pytest.approx(then, abs=1e-4 * abs(then).max())


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
def test_a_released_change_opens_whole_is_reported_resumes_and_is_what_we_compute(client, cli):
    copy_and_upgrade("change_0.3.0")
    assert_holds_what_its_release_printed("change.zarr", "market_risk_benefit")
    before = glwb.open_results("change.zarr").load()
    assert list(before.attrs["unexplained"]) == ["0592", "0417"]
    assert cli("report", "change.zarr", "--to", "report.html")[0] == 0

    resumed = glwb.change("opening.toml", "closing.toml", "4.2%", store="change.zarr", client=client)
    xr.testing.assert_equal(resumed.market_risk_benefit.variable, before.market_risk_benefit.variable)
    for name in ("opening.toml", "closing.toml"):  # The changelog's step, for the same numbers.
        Path(name).write_text(Path(name).read_text().replace("[base]", '[base]\nmethod = "tree_imex"'))
    afresh = glwb.change("opening.toml", "closing.toml", "4.2%", store=False, client=client)
    assert afresh.market_risk_benefit.values == pytest.approx(before.market_risk_benefit.values, abs=5)
