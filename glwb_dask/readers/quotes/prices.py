"""The prices or volatilities of options that are listed a row at a time."""

import numpy as np
import pandas as pd

from glwb_dask.readers.quotes.symbols import Symbol
from glwb_dask.readers.quotes.table import QuoteTable, column_option

_CALLS = ("c", "call", "calls", "ce")
_PUTS = ("p", "put", "puts", "pe")
_CLEAR_MAJORITY = 0.75


def with_quotes(found: QuoteTable, terms: pd.DataFrame, symbols: list[Symbol], units: str | None) -> pd.DataFrame:
    """`terms` has each row's maturity and strike. Prices come before volatilities, which rest on another's forward."""
    if not found.is_named_by_user("implied_volatility") and (sides := _two_sided(found, terms)):
        parts = [terms.assign(is_call=is_call, bid=bid, ask=ask) for is_call, (bid, ask) in sides.items()]
        return pd.concat(parts, ignore_index=True).dropna(subset=["bid", "ask"], how="all")

    is_call = _kinds(found, symbols)
    has_volatilities = bool(found.candidates("implied_volatility"))
    wants_prices = any(map(found.is_named_by_user, ("bid", "ask", "price")))
    prefers_volatilities = found.is_named_by_user("implied_volatility") or (is_call is None and not wants_prices)
    prices = None if has_volatilities and prefers_volatilities else _bid_and_ask(found, "")
    if prices:
        bid, ask = prices
        return terms.assign(is_call=_one_kind(found, terms, ask) if is_call is None else is_call, bid=bid, ask=ask)

    if (column := found.column("implied_volatility")) is None:
        raise found.missing("implied_volatility", ", or name bid and ask, price, or call and put in the same way")
    volatilities = _volatilities(found, column, units)
    return terms.assign(volatility=volatilities, **({} if is_call is None else {"is_call": is_call}))


def _volatilities(found: QuoteTable, column: int, units: str | None) -> np.ndarray:
    table = found.table
    volatilities = found.numbers(found.places(column), units or table.unit_of(column) or table.unit_in_titles())
    if len(bids := found.candidates("bid")) == 1:  # A vendor gives a volatility even where nobody bids.
        volatilities[[not table.number_or_nan(row, bids[0]) > 0 for row in found.rows]] = 0
    return volatilities


def _bid_and_ask(found: QuoteTable, side: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Of "call_", "put_", or the row's own option. A single price is both."""
    price = side.rstrip("_") or "price"
    names = [price, price]
    if found.candidates(f"{side}bid") and found.candidates(f"{side}ask") and not found.is_named_by_user(price):
        names = [f"{side}bid", f"{side}ask"]
    bid, ask = (found.column(name) for name in names)
    if bid is None or ask is None:
        return None
    return found.numbers(found.places(bid)), found.numbers(found.places(ask))


def _two_sided(found: QuoteTable, terms: pd.DataFrame) -> dict[bool, tuple[np.ndarray, np.ndarray]]:
    """By whether they are calls, if a row has columns for each kind."""
    bids, asks = found.candidates("bid"), found.candidates("ask")
    is_named = any(found.is_named_by_user(side + end) for side in ("call", "put") for end in ("", "_bid"))
    if len(bids) == len(asks) == 2 and not is_named:
        left, right = (
            (found.numbers(found.places(bid)), found.numbers(found.places(ask)))
            for bid, ask in zip(bids, asks, strict=True)
        )
        calls_are_left = not _share_falling(terms, left[1]) < _share_falling(terms, right[1])
        return {calls_are_left: left, not calls_are_left: right}
    if bids and asks and not is_named and not (found.candidates("call_bid") or found.candidates("put_bid")):
        return {}
    sides = {side == "call_": _bid_and_ask(found, side) for side in ("call_", "put_")}
    return {is_call: prices for is_call, prices in sides.items() if prices}


def _kinds(found: QuoteTable, symbols: list[Symbol]) -> list[bool] | None:
    """Whether each row is a call, if the file says."""
    for column in found.candidates("type"):
        texts = [row.cell(column).lower() for row in found.rows]
        if not (set(texts) & {*_CALLS, *_PUTS} or found.is_named_by_user("type")):
            continue
        for row in (row for row, text in zip(found.rows, texts, strict=True) if text not in _CALLS + _PUTS):
            raise found.table.error(f"{row.cell(column)!r} is neither call nor put.", row, column)
        return [text in _CALLS for text in texts]
    return [symbol.is_call for symbol in symbols] or None


def _one_kind(found: QuoteTable, terms: pd.DataFrame, prices: np.ndarray) -> bool:
    falling = _share_falling(terms, prices)
    if not (falling >= _CLEAR_MAJORITY or falling <= 1 - _CLEAR_MAJORITY):
        raise found.table.error(
            f"it does not say which rows are calls and which puts. Name that column with {column_option('type')}."
        )
    is_call = falling >= _CLEAR_MAJORITY
    found.assumptions.append(
        "The prices fall with the strike, so they are of calls."
        if is_call
        else "The prices rise with the strike, so they are of puts."
    )
    return is_call


def _share_falling(terms: pd.DataFrame, prices: np.ndarray) -> float:
    """Of the steps from one strike to the next."""
    steps = terms.assign(price=prices).sort_values("strike").groupby("maturity").price.diff().dropna()
    return float((steps[steps != 0] < 0).mean())
