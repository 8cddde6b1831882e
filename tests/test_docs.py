"""The docs' examples run, and their tables are those of the code."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import ROOT, glwb_command

import glwb_dask as glwb
from glwb_dask.model.settings import PARAMETERS, as_text
from glwb_dask.valuation.outputs import OUTPUTS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def follow(page):
    for name, content in re.findall(r"as `(\S+)`:\n\n```\w+\n(.*?)```", page.read_text(), re.DOTALL):
        Path(name).write_text(content)
    for command in "".join(blocks(page, "sh")).splitlines():
        answer = glwb_command(*shlex.split(command)[1:])
        assert answer.returncode == 0, answer.stderr


@pytest.mark.slow
def test_the_tutorial_runs_and_gives_the_fee_that_it_quotes():
    follow(page := ROOT / "docs/tutorial.md")
    quoted = float(re.search(r"fair fee, ([\d.]+) bp", page.read_text())[1])
    assert glwb.open_results("results/product.zarr").fair_fee_bps.item() == pytest.approx(quoted, abs=0.01)
    assert glwb.open_results("results/stresses.zarr").price.sel(step=2).values == pytest.approx(100, abs=1e-3)
    assert "range over each setting" in Path("report.html").read_text()


@pytest.mark.slow
def test_the_tutorial_closes_a_quarter():
    follow(ROOT / "docs/quarter_tutorial.md")
    closing, change, hedge = (glwb.open_results(f"results/{name}.zarr") for name in ("closing", "change", "hedge"))
    booked, lines = closing.market_risk_benefit.sum("policy"), change.market_risk_benefit
    assert (booked[1:] > booked[0]).all()
    assert [hedge.market_risk_benefit.sum(), lines.sel(movement="closing")] == pytest.approx([booked[0].item()] * 2)
    assert lines.sel(movement="equity") < 0 < lines.sel(movement="rates")
    assert max(change.attrs["unexplained"], key=change.attrs["unexplained"].get) == "001033"
    opening = Path("quarter.html").read_text().partition("<section")[0]
    assert all(words in opening for words in ("2025-12-31", f"{booked[0].item():,.0f}", "Change since 2025-09-30"))


@pytest.mark.slow
def test_the_tutorial_for_a_projection_runs_and_its_hedge_works():
    follow(ROOT / "docs/projection_tutorial.md")
    hedged = glwb.open_results("results/reserves.zarr")
    bare = hedged.assign(hedge_gains=0 * hedged.hedge_gains)
    assert glwb.capital(hedged).cte.sel(level=0.98) < glwb.capital(bare).cte.sel(level=0.98)
    crash = glwb.open_results("results/what_if.zarr").sel(path="crash", group="all")
    rise = crash.projected_liability.sel(month=12) - crash.projected_liability.sel(month=0)
    assert 0.5 * rise < crash.hedge_gains.sel(month=12) < rise


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
def test_the_policy_worked_by_hand_has_the_cash_flows_of_the_engine():
    page, names = ROOT / "docs/worked_policy.md", {}
    exec(blocks(page, "python")[0], names)
    rows = re.findall(r"^\| \d \| (.*) \|$", page.read_text().partition("## Its cash flows")[2], re.M)
    by_hand = [float(cell) for row in rows for cell in row.split("|")]
    assert names["policy"].cash_flows.drop_sel(flow="ltc").values.ravel() == pytest.approx(by_hand, abs=0.0051)
    exec(blocks(page, "python")[1], names)
    by_hand, quoted = map(
        float, re.search(r"are worth ([\d.]+)\.\sThe engine gives ([\d.]+),", page.read_text()).groups()
    )
    assert names["on_sale"].price == pytest.approx(quoted, abs=0.0051)
    assert quoted == pytest.approx(by_hand, abs=0.0101)


@pytest.mark.parametrize(("plan", "product"), [("VA", "variable"), ("FIA", "indexed"), ("RILA", "buffered")])
def test_the_example_book_holds_the_example_products(plan, product):
    book, alone = (tomllib.loads((ROOT / f"sweeps/{name}.toml").read_text()) for name in ("book", f"{product}_annuity"))
    assert book["book"]["lookup"]["plan"][plan] | {"entry_age": 62} == alone["base"]


@pytest.mark.slow
def test_the_python_examples_run():
    Path("sweeps").symlink_to(ROOT / "sweeps")
    examples = [block for page in PAGES for block in blocks(page, "python")]
    answer = subprocess.run([sys.executable, "-c", "\n".join(examples)], capture_output=True, text=True)
    assert (len(examples) >= 2, answer.returncode) == (True, 0), answer.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not heading or re.search(rf"^#+ `?{heading.replace('-', '.')}`?$", linked.read_text(), re.I | re.M)
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))


def test_every_setting_and_output_is_documented_as_it_is_declared():
    rows = [
        f"| `{p.name}`{f' (`{p.alias}`)' * bool(p.alias)} | {p.default_text or as_text(p.default)} "
        f"| {p.kind} | {p.description}{f', in {p.unit}' * (p.unit != '1')} |"
        for p in PARAMETERS.values()
    ]
    assert (ROOT / "docs/settings.md").read_text().splitlines()[-len(rows) :] == rows
    assert all(f"`{name}`" in (ROOT / "docs/model.md").read_text() for name in OUTPUTS)
