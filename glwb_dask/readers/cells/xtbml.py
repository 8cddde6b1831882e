"""The Society of Actuaries' XML format, laid out as the Society's own CSV export is, so that one reader serves both."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from glwb_dask.errors import InputError
from glwb_dask.readers.cells.sheet import Sheet, StoredNumber, refuse_past_limit, tidy_rows

CORNER = "Row\\Column"


def is_xml(content: bytes) -> bool:
    return (
        content[:400]
        .replace(b"\0", b"")
        .lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        .startswith((b"<?", b"<!", b"<XTbML", b"<html", b"<table"))
    )


def xtbml_sheet(text: str, name: str) -> Sheet:
    if re.match(r"\s*<(!doctype html|html|table)", text, re.IGNORECASE):
        raise InputError(f"{name}: this is a web page. Open it in a spreadsheet, and save it as xlsx or CSV.")
    try:
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text).strip())
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{name}: this is not valid XTbML ({error}).") from None
    if root.find(".//{*}Y") is None:
        raise InputError(f"{name}: this is XML, but not an XTbML table. Save it as xlsx or CSV.")
    lines = [["Table Name:", _text(root, "TableName")], ["Content Type:", _text(root, "ContentType")]]
    for table in root.iterfind(".//{*}Table"):
        axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef")]
        lines += [["Table Description:", _text(table, "TableDescription")], ["AxisName:", *axes]]
        lines += [["Scaling Factor:", _text(table, "ScalingFactor")], *_values(table, name)]
    return Sheet(name, tidy_rows(enumerate(lines, 1)))


def _text(element: Element, tag: str) -> str:
    return " ".join(element.findtext(f".//{{*}}{tag}", "").split())


def _values(table: Element, name: str) -> list[list[str]]:
    def entries(element: Element) -> list[tuple[str, str]]:
        return [(y.get("t", "").strip(), StoredNumber((y.text or "").strip())) for y in element.iterfind(".//{*}Y")]

    outer = [axis for axis in table.iterfind("{*}Values/{*}Axis") if axis.get("t")]
    if not outer:
        return [[CORNER, "1"], *map(list, entries(table))]
    rows = [(axis.get("t", "").strip(), dict(entries(axis))) for axis in outer]
    columns = sorted({column for _, values in rows for column in values}, key=lambda label: (len(label), label))
    refuse_past_limit(name, len(rows) * len(columns))
    return [[CORNER, *columns], *([label, *(values.get(column, "") for column in columns)] for label, values in rows)]
