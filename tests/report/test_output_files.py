"""Pictures, exports and the HTML report."""

import csv
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook
from support import ROOT, cheap_sweep

import glwb_dask as glwb
from glwb_dask.reporting.pivot import Quantity, pivot_text
from glwb_dask.reporting.plots.choice import pictures_of
from glwb_dask.reporting.terminal_tables import results_text
from glwb_dask.store.location import Location
from glwb_dask.store.writer import open_writer
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.storage import inputs_of, layout_of

SCRIPT, FORMULA = "<script>document.title='hacked'</script>", "=1+$x^$"
TEN = {"start": 0, "stop": 0.09, "count": 10}
SURRENDERS = {"alpha": 0.02, "penalty_years": 0}


@pytest.mark.parametrize(
    ("sweep", "drawn_by"),
    [
        (cheap_sweep(), ["lines"]),
        (cheap_sweep(["price", "price_error", "moments"], model=["gbm", "vg"], c=[0, 0.03, 0.06]), ["lines"] * 2),
        (cheap_sweep(c=TEN, g=TEN), ["heat_map"]),
        (cheap_sweep(["decomposition"], model=["gbm", "vg"]), ["stacked"]),
        (cheap_sweep(["surrender_boundary"], SURRENDERS, strategy=["static", "mixed"]), ["lines"]),
        (
            cheap_sweep() | {"one_at_a_time": {"g": [0, 0.02, 0.1], "model": ["gbm", "vg"]}},
            ["one_at_a_time", "tornado"],
        ),
        (cheap_sweep(["decomposition"]) | {"one_at_a_time": {"g": [0, 0.1], "c": [0.1]}}, ["stacked"] * 2),
        (
            cheap_sweep() | {"sample": {"count": 8, "indices": True, "ranges": {"g": [0, 0.2], "c": [0, 0.1]}}},
            ["scatter", "sobol_bars"],
        ),
    ],
)
def test_the_picture_follows_the_shape_of_the_store(client, cli, sweep, drawn_by):
    pictures = pictures_of(glwb.run(sweep, "s.zarr", client))
    assert [picture.panels[0].func.__qualname__.partition(".")[0] for picture in pictures] == drawn_by
    assert cli("report", "s.zarr", "--to", "report.html")[0] == 0
    assert Path("report.html").read_text().count("<img") == len(drawn_by)


def test_unfinished_stores_are_drawn_or_explained(client, cli):
    whole = load_sweep(cheap_sweep(c=[0, 0.03, 0.06]))
    with open_writer(Location("s.zarr"), layout_of(whole), inputs_of(whole)):
        assert "no computed values" in cli("plot", "s.zarr", "--to", "a.svg")[2]
        assert cli("report", "s.zarr", "--to", "report.html")[0] == 0
    glwb.run(cheap_sweep(c=[0, 0.06]), "s.zarr", client)
    assert cli("plot", "s.zarr", "--to", "a.svg")[0] == 0
    for words in ("1 scenarios are still pending", "LTC payout rate (per year)", "per 100 of premium", "base value"):
        assert words in Path("a.svg").read_text()
    assert 'Add "decomposition" to outputs' in cli("plot", "s.zarr", "--output", "decomposition", "--to", "b.png")[2]


@pytest.fixture
def awkward_store(client):
    Path("published.csv").write_text(f'ltc_rate,price,note\n"{FORMULA}",100,"{SCRIPT}"\n')
    sweep = cheap_sweep(c={FORMULA: 0, SCRIPT: 0.03}, g=[0.01]) | {"title": SCRIPT, "compare_with": "published.csv"}
    return glwb.run(sweep, "s.zarr", client)


def test_labels_stay_text_in_csv_and_xlsx_and_numbers_stay_numbers(awkward_store, cli):
    for name in ("out.csv", "out.xlsx"):
        assert cli("query", "s.zarr", "--to", name)[0] == 0
    first = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert (first["ltc_rate"], float(first["price"])) == (f"'{FORMULA}", awkward_store.price.values[0, 0])
    header, row, _ = (
        CalamineWorkbook.from_path("out.xlsx").get_sheet_by_name("results", load_merged_cells=False).to_python()
    )
    assert (row[0], row[header.index("price")]) == (FORMULA, pytest.approx(awkward_store.price.values[0, 0]))
    assert b"<f>" not in zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml")


def test_the_report_escapes_users_text_and_fetches_nothing(awkward_store, cli):
    cli("report", "s.zarr", "--to", "report.html")
    page = Path("report.html").read_text()
    assert "<script" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))


def in_chromium(page, *options):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={Path('profile').absolute()}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, *options, Path(page).absolute().as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.slow
def test_in_a_browser_a_title_is_shown_and_not_run(awkward_store, cli):
    cli("report", "s.zarr", "--to", "report.html")
    assert "<title>&lt;script&gt;document.title='hacked'&lt;/script&gt;</title>" in in_chromium(
        "report.html", "--dump-dom"
    )


@pytest.mark.slow
def test_reproduce_paper_gives_a_report_that_a_browser_draws():
    from matplotlib.image import imread

    subprocess.run([ROOT / "scripts/reproduce-paper", "--quick", "--to", "paper"], check=True, capture_output=True)
    page = in_chromium("paper/report.html", "--dump-dom")
    assert (page.count("<section"), page.count('class="comparison"'), "sign slip" in page) == (10, 5, True)
    in_chromium("paper/report.html", "--window-size=1200,2400", "--screenshot=shot.png")
    marker_blue = (abs(imread("shot.png")[700:, :, :3] - [0, 0x72 / 255, 0xB2 / 255]) < 0.02).all(axis=2)
    assert marker_blue.any(axis=1).sum() > 100


def test_a_run_prints_its_store_in_the_order_that_it_opens_in(client):
    outputs = ["price", "decomposition"]
    for models, rates in ((["vg", "gbm"], [0.06, 0]), (["mjd", "gbm", "vg"], [0.03, 0.06, 0])):
        sweep = {"outputs": outputs, "base": {"entry_age": 110}, "grid": {"model": models, "ltc_rate": rates}}
        results = glwb.run(sweep, "grown.zarr", client)
    printed = results_text(Location("grown.zarr"), layout_of(load_sweep(sweep)))
    assert printed == pivot_text(Quantity.of(results[name]) for name in outputs)
    assert printed.index("mjd") < printed.index("gbm") < printed.index("vg")
