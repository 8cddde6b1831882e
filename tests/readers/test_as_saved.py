"""Seeded property tests: a file as people save it reads like the clean one, and a broken one is refused clearly."""

from contextlib import suppress
from pathlib import Path

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import glwb_dask as glwb
from glwb_dask.readers.files import FileReader, read_cases, read_table

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
TABLES = {
    "yield_curve": [["maturity", "discount_factor"], [0.5, 0.99], [1, 0.975], [10, 0.8], [30, 0.5125]],
    "life_table": [["age", "qx"], [60, 0.0125], [61, 0.02], [62, 0.25]],
    "health_table": [
        ["age", "from", "to", "probability"],
        *(
            [age, *move]
            for age in (60, 61)
            for move in (["able", "able", 0.9], ["able", "ill", 0.075], ["able", "dead", 0.025])
        ),
        *([age, *move] for age in (60, 61) for move in (["ill", "ill", 0.75], ["ill", "dead", 0.25])),
    ],
    "cases": [
        ["id", "ltc_rate", "model", "premium"],
        ["café", 0.03, "vg", 1000],
        ["b", "", "gbm", 50],
        ["c", 0.0125, "", 7],
    ],
}


def understood(kind, name):
    if kind != "cases":
        return read_table(kind, name, Path())[0]
    cases = read_cases(name, FileReader())
    return dict(zip(cases.labels, zip(*cases.columns.values(), strict=True), strict=True))


def clean(kind):
    Path("clean.csv").write_text("\n".join(",".join(map(str, row)) for row in TABLES[kind]), encoding="utf-8")
    return understood(kind, "clean.csv")


@settings(max_examples=300)
@given(
    kind=st.sampled_from(list(TABLES)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "xlsx"]),
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" , ", "."), ("|", ".")]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], [["Basis at 31 December"]], [["Source: ours, final"], [""]]]),
    header=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    percent=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(
    kind, encoding, marks, newline, title, header, percent, random
):
    names, *rows = TABLES[kind]
    rows = [*title, [header(name) for name in names], *random.sample(rows, len(rows))]

    def spelled(cell, column):
        if not isinstance(cell, float):
            return str(cell)
        return (f"{100 * cell:g} %" if percent and column else str(cell)).replace(".", marks[1])

    if encoding == "xlsx":
        with xlsxwriter.Workbook(name := "saved.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
    else:
        text = newline.join(marks[0].join(spelled(cell, column) for column, cell in enumerate(row)) for row in rows)
        Path(name := "saved.csv").write_bytes(text.encode(encoding))
    assert understood(kind, name) == clean(kind)


@settings(max_examples=600)
@given(
    kind=st.sampled_from(list(TABLES)),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.binary(max_size=2) | st.text('0159,;.-e%"\n\t <[', max_size=4).map(str.encode),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_mangled_file_gives_a_valid_table_or_a_clear_error(kind, edits):
    clean(kind)
    content = Path("clean.csv").read_bytes()
    for share, length, insertion in edits:
        at = int(share * len(content))
        content = content[:at] + insertion + content[at + length :]
    Path("mangled.csv").write_bytes(content)
    with suppress(glwb.InputError):
        table = understood(kind, "mangled.csv")
        if kind.endswith("table"):
            assert table.matrices.min() >= 0
            assert table.matrices.sum(axis=2) == pytest.approx(1)
        elif kind == "yield_curve":
            assert abs(table.forward(table.maturities)).max() <= 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,ltc_rat\na,0", "row 1, column 2 (ltc_rat): unknown setting 'ltc_rat'. Did you mean 'ltc_rate'"),
        ("id,c\na,0\nb,3", "row 3, column 2 (c): 3 would be 300%"),
        ("id,c\na,0\na,0.1", "row 3, column 1 (id): id 'a' is given twice"),
        ("c,ltc_rate\n0,0", "two columns"),
        ("id,c\n", "no rows"),
        ("id,c\na,0.01\nb,0.02\nTotal,0.03", "row of totals"),
    ],
)
def test_a_faulty_cases_file_is_refused_with_row_and_column(text, words):
    Path("cases.csv").write_text(text)
    with pytest.raises(glwb.InputError) as refusal:
        read_cases("cases.csv", FileReader())
    assert words in str(refusal.value)


def test_one_column_of_decimal_commas_is_one_column():
    Path("cases.csv").write_text("ltc_rate\n0,03\n0,045\n")
    assert read_cases("cases.csv", FileReader()).columns == {"ltc_rate": [0.03, 0.045]}


def test_a_row_of_units_under_the_header_applies_to_its_columns():
    Path("cases.csv").write_text("id;c;alpha\n-;[%];bp\na;3;45\n")
    assert read_cases("cases.csv", FileReader()).columns == {"ltc_rate": [0.03], "account_fee": [0.0045]}


def test_a_guessed_code_page_is_announced_and_can_be_stated():
    Path("cases.csv").write_bytes("id,c\nbłąd,0".encode("cp1250"))
    with pytest.warns(glwb.Note, match="is not UTF-8 and was read as"):
        read_cases("cases.csv", FileReader())
    assert read_cases({"file": "cases.csv", "encoding": "cp1250"}, FileReader()).labels == ["błąd"]


@pytest.mark.parametrize("damaged", ["", "#REF!", "n/a", "about 5"])
@pytest.mark.parametrize("kind", ["yield_curve", "life_table"])
def test_a_first_row_whose_key_is_damaged_is_not_left_out_in_silence(kind, damaged):
    header, (_, value), *rest = TABLES[kind]
    Path("a.csv").write_text("\n".join(",".join(map(str, row)) for row in [header, [damaged, value], *rest]))
    with pytest.warns(glwb.Note, match=f"row 2 has numbers, but was taken for part of the header: '{damaged}' is not"):
        understood(kind, "a.csv")


def test_header_rows_confirms_a_header_row_of_numbers(recwarn):
    Path("a.csv").write_text("maturity,discount_factor\nyear,2024\n0.5,0.99\n1,0.975\n10,0.8\n30,0.5125")
    assert understood("yield_curve", {"file": "a.csv", "header_rows": 2}) == clean("yield_curve")
    assert not [note for note in recwarn if "part of the header" in str(note.message)]
