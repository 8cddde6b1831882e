"""The Society of Actuaries' XML format for tables."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from glwb_dask.errors import InputError
from glwb_dask.readers.table import Table
from glwb_dask.readers.text import decode


def is_xml(content: bytes) -> bool:
    return content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def read_xtbml(content: bytes, name: str) -> Table:
    """A table of one value per age. Its header says "improvement" if the file calls itself a projection scale."""
    try:
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", decode(content, name)).strip())
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{name}: this is not valid XTbML ({error}).") from None
    tables, axes, values = (root.findall(f".//{{*}}{tag}") for tag in ("Table", "AxisDef", "Y"))
    if len(tables) != 1 or len(axes) > 1 or not values:
        raise InputError(
            f"{name} has {len(tables)} tables with {len(axes)} axes. Only one value per age can be used, "
            "so no select tables or two-way scales."
        )
    if root.findtext(".//{*}ScalingFactor", "0").strip() not in ("0", "0.0", ""):
        raise InputError(f"{name}: only a ScalingFactor of 0 is supported. Save the rates as age,qx.")
    subject = " ".join(root.findtext(".//{*}ContentType", "").split())
    is_scale = re.search("projection|improvement", subject, re.IGNORECASE)
    if not is_scale and re.search("lapse|persistency|termination|claim|incidence|recovery|selection", subject.lower()):
        raise InputError(f"{name} holds {subject!r}, not death probabilities.")
    rows = [(number, [y.get("t", "").strip(), (y.text or "").strip()]) for number, y in enumerate(values, 1)]
    facts = {"Layout": f"XTbML, {subject}: {root.findtext('.//{*}TableName', '').strip()}"}
    return Table(name, [(0, ["age", "improvement" if is_scale else "qx"]), *rows], decimal=".", facts=facts)
