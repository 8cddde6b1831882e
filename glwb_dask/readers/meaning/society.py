"""Files of the Society of Actuaries' table service, as XTbML or as its CSV or Excel export."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from glwb_dask.errors import listed
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.cells.xtbml import CORNER
from glwb_dask.readers.finding.ages import AGES
from glwb_dask.readers.finding.finder import HEADER_WITHIN, find_table
from glwb_dask.readers.finding.labels import normalised_name
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import AgeTableOptions

_MORTALITY = re.compile(r"mortality|cso|life|^$", re.IGNORECASE)
_SCALE = re.compile(r"projection|improvement", re.IGNORECASE)
_NOT_MORTALITY = re.compile(r"lapse|persistency|terminat|claim|incidence|recovery|selection|remarriage|\badb|accident")


@dataclass
class Part:
    """One of a file's tables."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: str = ""
    header: Row = field(default_factory=lambda: Row(0, []))
    rows: list[Row] = field(default_factory=list)

    @property
    def is_by_year(self) -> bool:
        return all(re.fullmatch(r"(18|19|20|21)\d\d\+?", label) for label in self.header.cells[1:])

    @property
    def is_select(self) -> bool:
        return len(self.axes) == 2 and self.axes[1].startswith("du")

    @property
    def ages(self) -> list[float]:
        return [age for row in self.rows if (age := AGES.order(row.cell(0))) is not None] or [0]


@dataclass
class SocietyFile:
    sheet: Sheet
    name: str
    subject: str
    parts: list[Part]

    @property
    def is_scale(self) -> bool:
        return bool(_SCALE.search(self.subject))

    def check_subject(self, wanted_scale: bool) -> None:
        """A file says what it holds, and only some of that is mortality."""
        if wanted_scale:
            if self.subject and not self.is_scale:
                raise self.sheet.error(f"it holds {self.subject!r}, not an improvement scale.")
        elif self.is_scale:
            raise self.sheet.error(
                "this is an improvement scale, not death probabilities. Give it as improvement = ... beside the life "
                "table, with base_year and birth_year."
            )
        elif _NOT_MORTALITY.search(self.subject.lower()):
            raise self.sheet.error(f"its content type is {self.subject!r}, not death probabilities from all causes.")
        elif re.search(r"\bfactors?\b", f"{self.name} {self.subject}", re.IGNORECASE):
            raise self.sheet.error(f"{self.name!r} holds factors that adjust a table, not death probabilities.")
        elif not _MORTALITY.search(self.subject):
            self.sheet.warn(f"its content type is {self.subject!r}. It was read as death probabilities.")

    def chosen(self, options: AgeTableOptions) -> tuple[list[Part], list[Part]]:
        """The select parts, and the parts of the one table by age."""
        parts = self.parts if options.table is None else [self._named(options.table)]
        for part in parts:
            self._refuse_other_rates(part, options)
        # Some give the ultimate rates as a last table with one duration.
        select = [p for p in parts if p.is_select and (p is not parts[-1] or len(p.header.cells) > 2)]
        rest = [part for part in parts if not any(part is other for other in select)]
        if any(max(first.ages) >= min(second.ages) for first, second in pairwise(rest)):
            raise self.sheet.error(
                f"it holds several tables: {_told_apart(parts)}. Choose one with table = its number."
            )
        self.sheet.facts["Layout"] = f"Society of Actuaries, {self.subject}: {self.name}"
        return select, rest

    def _refuse_other_rates(self, part: Part, options: AgeTableOptions) -> None:
        if part.axes and not part.is_by_year and not part.axes[0].startswith("age"):
            raise self.sheet.error(f"its rates are by {' and '.join(part.axes)}, not by age.")
        if "monthly" in part.description.lower():
            raise self.sheet.error("it holds monthly rates, not one-year death probabilities.")
        if part.scaling not in ("", "0", "0.0") and not options.units:
            raise self.sheet.error(f"its scaling factor is {part.scaling}, not 0. Say what it means with units.")

    def _named(self, wanted: int | str) -> Part:
        found = [p for at, p in enumerate(self.parts, 1) if str(at) == str(wanted)] or [
            part for part in self.parts if isinstance(wanted, str) and wanted.lower() in part.description.lower()
        ]
        if len(found) != 1:
            raise self.sheet.error(
                f"table = {wanted!r} fits {len(found)} tables. Give a number from 1 to {len(self.parts)}."
            )
        self.sheet.facts["Table"] = found[0].description
        return found[0]

    def table_of(self, parts: list[Part], options: AgeTableOptions, label: str = "") -> Table:
        """Parts that follow one another by age, as one table. `label` heads its values if it has just one column."""
        header = parts[0].header
        header = Row(header.number, ["age", *([label] if label and len(header.cells) < 3 else header.cells[1:])])
        rows = [header, *(Row(row.number, list(row.cells)) for part in parts for row in part.rows)]
        sheet = replace(self.sheet, rows=rows, merged=[], comments=[self.name, parts[0].description])
        if not (table := find_table(sheet, AGES, options.model_copy(update={"header_rows": 1, "key_column": 1}))):
            raise sheet.error("it has no rates by age.")
        return table


def society_file(sheet: Sheet) -> SocietyFile | None:
    if not any(row.cells[0] == CORNER for row in sheet.rows[:HEADER_WITHIN]):
        return None
    file, part = SocietyFile(sheet, "", "", []), Part()
    for row in sheet.rows:
        name, value = normalised_name(row.cells[0].rpartition(">")[2]), row.cell(1)
        if row.cells[0] == CORNER:
            file.parts.append(part := replace(part, header=row, rows=[]))
        elif part.header.cells and not row.cells[0][:1].isalpha():
            part.rows.append(row)
        else:
            part = Part() if part.header.cells else part
            file.name = value if name == "tablename" else file.name
            file.subject = value if name == "contenttype" else file.subject
            part.description = value if name == "tabledescription" else part.description
            part.scaling = value if name == "scalingfactor" else part.scaling
            part.axes = [axis.lower() for axis in row.filled[1:]] if name in ("id", "axisname") else part.axes
    return file


def _told_apart(parts: list[Part]) -> str:
    """By their descriptions, from where these differ."""
    letters = zip(*(part.description for part in parts), strict=False)
    shared = next((at for at, alike in enumerate(letters) if len(set(alike)) > 1), 0)
    names = (f"{at} ({part.description[shared:][:50]})" for at, part in enumerate(parts, 1))
    return listed(names)
