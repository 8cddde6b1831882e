"""What a label or a title says about a curve's quotes."""

import re

from glwb_dask.readers.finding.labels import name_without_remark, words

_KIND_WORDS = {
    "discount": {"discount", "df", "discountfactor", "discountfactors", "diskontfaktor", "abzinsungsfaktor"},
    "zero": {"zero", "spot", "zerorate", "spotrate", "zerocoupon", "nullkupon", "kassazins"},
    "par": {"par", "paryield", "swap"},
}
_COMPOUNDING = {
    "continuous": r"\b(continuous(ly)?|continu[eo]?|stetige?|cc|cont comp\w*)\b",
    "semiannual": r"\bsemi",
    "quarterly": r"\bquarterly\b",
    "annual": r"\bannual(ly)?\b",
}


def kind_in(label: str) -> str | None:
    """Discount, zero, par or forward, if it names just one."""
    found = {*words(label), name_without_remark(label)}
    if found & {"forward", "forwards", "fwd", "fwds"}:
        return "forward"
    kinds = [kind for kind, names in _KIND_WORDS.items() if found & names]
    is_discount_rate = (
        kinds == ["discount"] and found & {"rate", "rates", "curve"} and not found & {"factor", "factors"}
    )
    return kinds[0] if len(kinds) == 1 and not is_discount_rate else None


def compounding_in(label: str, is_title: bool = False) -> str | None:
    """In a title, "annual" or "quarterly" may be how often the file comes out, unless it speaks of compounding."""
    text = " ".join(words(label))
    found = next((name for name, pattern in _COMPOUNDING.items() if re.search(pattern, text)), None)
    return None if is_title and found != "continuous" and "compound" not in text else found
