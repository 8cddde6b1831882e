"""Cells keep what the file knew."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from readers.layouts import AGES, Q65, Q, deaths, read, saved, zero_rate
from support import CHEAP, FAULTS, price

import glwb_dask as glwb
from glwb_dask.readers.files import FileReader, read_cases, read_table

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
ANNUAL = np.log(1.032)


def test_a_cell_that_shows_a_percentage_is_that_whatever_its_header_says():
    assert zero_rate("curve_percent_format.xlsx", compounding="annual") == pytest.approx(ANNUAL)
    columns = read_cases(saved("cases_percent_format.xlsx"), FileReader()).columns
    assert columns == {"withdrawal_rate": [0.04, 0.05], "ltc_rate": [0.03, 0.02]}
    assert deaths([["Alter", "qx (‰)"], *([age, (Q[age], "0.0000%")] for age in AGES)]) == Q65


@pytest.mark.parametrize(
    "cell", [(3.2, '0.00"%"'), (3.2, r"0.00\%"), (320, '0" bp"'), (0.032, "[Blue]0.0%;[Red]-0.0%")]
)
def test_a_unit_that_the_format_appends_counts(cell):
    assert zero_rate([["Tenor", "Zero"], [(120, '0"M"'), cell]], compounding="annual") == pytest.approx(ANNUAL)


def test_xls_keeps_percentages_and_errors():
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    sheet.write(0, 0, "ltc_rate (%)")
    sheet.write(1, 0, 0.03, xlwt.easyxf(num_format_str="0.0%"))
    book.save("in.xls")
    assert read_cases("in.xls", FileReader()).columns == {"ltc_rate": [0.03]}
    sheet.row(2).set_cell_error(0, 7)
    book.save("in.xls")
    with pytest.raises(glwb.InputError, match=r"row 3, column 1 .*#DIV/0!"):
        read_cases("in.xls", FileReader())


def test_ods_keeps_percentages():
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    cells = [
        ('"string"', "ltc_rate (%)"),
        ('"percentage" office:value="0.03"', "3%"),
        ('"float" office:value="4"', "4"),
    ]
    rows = "".join(
        f"<table:table-row><table:table-cell office:value-type={kind}><text:p>{text}</text:p></table:table-cell>"
        '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        for kind, text in cells
    )
    with zipfile.ZipFile("in.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        body = f'<office:body><office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>'
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:body></office:document-content>"
        )
    assert read_cases("in.ods", FileReader()).columns == {"ltc_rate": [0.03, 0.04]}


@pytest.mark.filterwarnings("error::DeprecationWarning", "ignore::glwb_dask.Note")
def test_a_curve_in_an_ods_file_is_read(cli):
    code, shown, _ = cli("inspect", FAULTS / "tables/curve.ods", "--set", "compounding=annual")
    assert (code, "%" in shown) == (0, True)


def test_an_error_value_is_refused_by_its_cell():
    with pytest.raises(glwb.InputError, match=r"row 3, column 2 \(ltc_rate\).*#N/A"):
        read_cases(saved("cases_error_cells.xlsx"), FileReader())
    book = openpyxl.Workbook()
    for row in (["age", "qx"], [60, 0.01], [61, "#REF!"]):
        book.active.append(row)
    book.save("q.xlsx")
    with pytest.raises(glwb.InputError, match=r"row 3, column 2 \(qx\): '#REF!'"):
        read_table("life_table", "q.xlsx", Path())


def test_a_formula_that_was_never_calculated_is_neither_zero_nor_the_base_value():
    book = openpyxl.Workbook()
    for row in (["id", "ltc_rate"], ["a", "=0.01*3"]):
        book.active.append(row)
    book.save("empty.xlsx")
    for name in ("empty.xlsx", saved([["id", "ltc_rate"], ["a", "=0.01*3"]])):
        with pytest.raises(glwb.InputError, match="no saved value"):
            read_cases(name, FileReader())


def test_a_merged_cell_holds_for_its_whole_range():
    with xlsxwriter.Workbook("m.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.merge_range(0, 0, 1, 0, "Edad")
        sheet.merge_range(0, 1, 0, 2, "Hombres")
        sheet.merge_range(0, 3, 0, 4, "Mujeres")
        sheet.write_row(1, 1, ["ex", "qx", "qx", "dx"])
        for row, age in enumerate(AGES, 2):
            sheet.write_row(row, 0, [age, 20, Q[age], Q[age] / 2, 5])
    with xlsxwriter.Workbook("c.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["model", "ltc_rate"])
        sheet.merge_range(1, 0, 2, 0, "vg")
        sheet.write_column(1, 1, [0.01, 0.02])
    assert read_table("life_table", {"file": "m.xlsx", "column": "Mujeres"}, Path())[0].matrices[5, 0, 1] == Q65 / 2
    assert read_cases("c.xlsx", FileReader()).columns["model"] == ["vg", "vg"]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"age": list(Q), "qx": list(Q.values())}),
        pd.DataFrame({"qx": Q}),
        pd.DataFrame({"sex": "m", "Age": list(Q), "qx": list(Q.values())}, index=range(100, 151)),
        pd.Series(Q),
        pd.Series(Q, dtype="float32"),
        list(Q.items()),
        np.array(list(Q.items())),
        {"data": pd.DataFrame({("m", "qx"): Q, ("f", "qx"): 0.5}), "column": "m"},
    ],
)
def test_a_table_in_memory_has_the_fingerprint_of_its_file(data):
    in_file = read("life_table", "age,qx\n" + "\n".join(f"{age},{q}" for age, q in Q.items()))[0]
    assert read_table("life_table", data, Path())[0].digest == in_file.digest


def test_curves_in_memory_price_as_the_flat_rate_does():
    pairs = [(years, np.exp(-0.02 * years)) for years in (1, 10, 70)]
    zeros = {"data": pd.Series({"1Y": 2.0, "70Y": 2.0}, name="zero (%)"), "compounding": "continuous"}
    assert [price(yield_curve=curve) for curve in (pairs, zeros)] == pytest.approx([price()] * 2, abs=1e-9)


def test_a_sweep_tells_frames_apart_by_every_row_and_refuses_an_edited_one(client):
    first = pd.Series(dict.fromkeys(range(121), 0.01) | {121: 1.0}, name="qx")
    second = first.copy()
    second[60] = 0.5  # Among the rows that a repr leaves out.
    cases = pd.DataFrame({"withdrawal_rate": [0.03, None]}, index=["a", "b"])
    sweep = {"base": CHEAP | {"entry_age": 60}, "grid": {"life_table": [first, second]}, "cases": cases}
    prices = glwb.run(sweep, "s.zarr", client).price
    assert prices.case.values.tolist() == ["a", "b"]
    assert len(np.unique(prices.values)) == 4
    glwb.run({"base": CHEAP | {"life_table": first}}, "t.zarr", client)
    with pytest.raises(glwb.InputError, match="life_table"):
        glwb.run({"base": CHEAP | {"life_table": second}}, "t.zarr", client)
