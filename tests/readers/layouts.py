"""A known table, and ways to save and read it."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

import glwb_dask as glwb
from glwb_dask.readers.files import read_table

FILES = Path(__file__).parent / "files"
AGES = range(60, 111)
Q = {age: round(0.011134 * 1.088 ** (age - 65), 6) for age in AGES[:-1]} | {110: 1.0}
L = dict(zip(AGES, 1e5 * np.cumprod([1, *(1 - Q[age] for age in AGES[:-1])]), strict=True))
Q65 = 0.011134


def lines(header, row, ages=AGES):
    return "\n".join([header, *(row(age) for age in ages)])


def saved(content, name="in.csv"):
    """A file of the test's own, or one of those beside the tests."""
    if isinstance(content, list):
        with xlsxwriter.Workbook(name := "in.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(content):
                for column, cell in enumerate(row):
                    value, shown = cell if isinstance(cell, tuple) else (cell, None)
                    sheet.write(number, column, value, shown and workbook.add_format({"num_format": shown}))
        return name
    if "\n" not in content:
        return str(FILES / content)
    Path(name).write_text(content, encoding="utf-8")
    return name


def read(setting, content, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glwb.Note)
        table = read_table(setting, {"file": saved(content), **options}, Path())[0]
    return table, " ".join(table.reading.warnings)


def deaths(content, age=65, **options):
    table = read("life_table", content, **options)[0]
    return table.matrices[age - table.first_age, 0, 1]


def zero_rate(content, years=10, **options):
    """Continuously compounded."""
    return -read("yield_curve", content, **options)[0].log_discount(np.array([float(years)]))[0] / years


def refusal(setting, content, **options):
    with pytest.raises(glwb.InputError) as error:
        read(setting, content, **options)
    return str(error.value)


def advice_in(message, option):
    """The first value that a message offers for an option."""
    return tomllib.loads(re.search(rf'\b{option} = ("[^"]*"|\{{.*?\}}|\[.*?\]|true|\d+)', message)[0])
