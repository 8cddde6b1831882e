"""The report and the pictures of a quarter, from Python."""

import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from mixtures import RIDER

import glwb_dask as glwb

ROWS = pd.DataFrame({"policy": ["<b>a", "b"], "duration": [2.5, 3.9], "account_value": [6e4, 9e4], "benefit_base": 1e5})


def sweep(date="2025-12-31", **tables):
    book = {"data": ROWS, "valuation_date": date}
    return {
        "outputs": ["market_risk_benefit"],
        "base": RIDER | {"resolution": "draft"},
        "book": book | {"defaults": "paper"},
    } | tables


def cells_of(page, title):
    table = page.partition(f"<summary>{title}</summary>")[2].partition("</table>")[0]
    return [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in re.findall(r"<tr>(.*?)</tr>", table)]


def test_a_two_way_grid_is_a_matrix_of_changes_from_the_base(client):
    results = glwb.run(sweep(grid={"equity_shock": [-0.2, 0], "rate_shift": [0, 0.01]}), False, client)
    glwb.report(results, to="report.html")
    page, totals = Path("report.html").read_text(), results.market_risk_benefit.sum("policy").values
    _, header, fall, flat = cells_of(page, "Market risk benefit: change from base")
    assert header == ["equity_shock", "0", "+100 bp"]
    assert fall == ["−20%", *(f"{total - totals[1, 0]:,.0f}" for total in totals[0])]
    assert flat[:2] == ["0", "0"]
    assert results.attrs["book"]["digest"] in page
    assert "language model" not in page


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
def test_a_change_is_a_waterfall_and_its_ids_stay_text(client):
    change = glwb.change(sweep("2025-09-30"), sweep(), equity_return=0.03, store=False, client=client)
    (axes,) = glwb.plot(change, to="change.svg").axes
    assert [label.get_text() for label in axes.get_yticklabels()][::13] == ["Opening", "Closing"]
    assert Path("change.svg").exists()
    glwb.report(change, to="report.html")
    assert "&lt;b&gt;a" in Path("report.html").read_text()


def test_a_selection_can_be_drawn_and_a_stranger_cannot(client):
    results = glwb.run(sweep(cases={"base": {}, "fall": {"equity_shock": -0.2}}), False, client)
    figure = glwb.plot(results.sel(case="fall"), "market_risk_benefit")
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(glwb.InputError, match="not results"):
        glwb.plot(results[["market_risk_benefit"]])
