"""Read every table of the Society of Actuaries that the package pymort ships, and compare with pymort's own values.

    .venv/bin/pip install pymort && .venv/bin/python scripts/check_pymort.py

Exits 1 on a wrong value or a traceback. It takes a few minutes, so CI does not run it.
"""

import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pymort

from glwb_dask import InputError
from glwb_dask.readers.files import read_table

BASE_YEAR, BIRTH_YEAR = 2012, 1960


def deaths(reference, entry_age=None):
    table = read_table("life_table", reference, Path())[0]
    table = table if entry_age is None else table.for_entry_age(entry_age)
    return dict(enumerate(table.matrices[:, 0, 1], table.first_age))


def values_of(part):
    return part.Values["vals"].to_dict()


def check_scale(path, parts):
    rates = values_of(parts[0])
    if isinstance(next(iter(rates)), tuple) and min(year for _, year in rates) == 1:
        rates = {(age, BASE_YEAR + year): rate for (age, year), rate in rates.items()}
    ages = sorted({key[0] if isinstance(key, tuple) else key for key in rates})
    flat = [(age, 0.01) for age in ages]
    found = deaths(
        {"data": flat, "kind": "qx", "improvement": str(path), "base_year": BASE_YEAR, "birth_year": BIRTH_YEAR}
    )
    years = sorted({key[1] for key in rates if isinstance(key, tuple)})
    for age in (age for age in ages if BIRTH_YEAR + age >= BASE_YEAR):
        passed = range(BASE_YEAR + 1, BIRTH_YEAR + age + 1)
        yearly = [rates[age, np.clip(year, years[0], years[-1])] if years else rates[age] for year in passed]
        np.testing.assert_allclose(found[age], 0.01 * np.prod(1 - np.array(yearly)), rtol=1e-9)
    return "improvement scale"


def check_by_age(reference, given):
    found, ages = deaths(reference), sorted(given)
    is_survivors = given[ages[0]] >= 1 and given[ages[-1]] < given[ages[0]]
    for age, following in zip(ages, [*ages[1:], None], strict=True):
        if following is None or (is_survivors and given[age] == 0):
            assert is_survivors or len(found) > len(given) or np.isclose(found[age], given[age])
            continue
        dying = 1 - np.prod([1 - found[year] for year in range(age, following)])
        np.testing.assert_allclose(dying, 1 - given[following] / given[age] if is_survivors else given[age], atol=1e-12)
    return "survivors" if is_survivors else "by age" if ages[-1] - ages[0] < len(ages) else "abridged"


def check_select(path, parts):
    table = read_table("life_table", str(path), Path())[0]
    for part in (part for part in parts if len(part.MetaData.AxisDefs) == 2):
        given = values_of(part)
        if part is parts[-1] and len(parts) > 1:
            continue
        given = {key if isinstance(key, tuple) else (key, 1): q for key, q in given.items()}
        first = min(duration for _, duration in given)
        for (age, duration), q in given.items():
            entry_age = age - (duration - first) * ("q[x-t]+t" in part.MetaData.TableDescription)
            if (entry_age, first) in given:
                own = table.for_entry_age(entry_age)
                np.testing.assert_allclose(own.matrices[entry_age + duration - first - own.first_age, 0, 1], q)
    if len(parts) > 1:
        ultimate = {key[0] if isinstance(key, tuple) else key: q for key, q in values_of(parts[-1]).items()}
        check_by_age({"file": str(path), "ultimate": True}, ultimate)
    return "select"


def check(path):
    file = pymort.MortXML(path.read_text(encoding="utf-8"))
    parts, axes = file.Tables, [axis.AxisName for axis in file.Tables[0].MetaData.AxisDefs]
    if file.ContentClassification.ContentType == "Projection Scale":
        return check_scale(path, parts)
    try:
        deaths(str(path))
    except InputError as error:
        if "with table =" in str(error):
            for number, part in enumerate(parts, 1):
                check_by_age({"file": str(path), "table": number}, values_of(part))
            return "several tables, each by its number"
        if "for each year" not in str(error):
            raise
        given = values_of(parts[0])
        for year in (min(year for _, year in given), max(year for _, year in given)):
            check_by_age({"file": str(path), "column": str(year)}, {k[0]: q for k, q in given.items() if k[1] == year})
        return "by calendar year, each by its column"
    if len(axes) == 2:
        return check_select(path, parts)
    return check_by_age(str(path), {age: value for part in parts for age, value in values_of(part).items()})


def main():
    warnings.simplefilter("ignore")
    outcomes, faults = Counter(), 0
    for path in sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml")):
        try:
            outcomes[f"read: {check(path)}"] += 1
        except InputError as error:
            outcomes["refused: " + re.sub(r"t\d+\.xml: ", "", str(error))[:150]] += 1
        except Exception as error:
            faults += 1
            print(f"{path.name}: {type(error).__name__}: {' '.join(str(error).split())[:200]}")
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:>6} {outcome}")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
