"""A fund's parameters from option quotes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats
from glwb_dask.calibration.cleaning import cleaned, scatter
from glwb_dask.calibration.fund_fit import CLOCK, MOST_VARIANCE, Fitted, FundFit, highest_variance
from glwb_dask.calibration.inputs import (
    RATE_SETTINGS,
    curve_date_warning,
    curve_words,
    default_curve_warning,
    rates_of,
    split,
)
from glwb_dask.calibration.result import Calibration
from glwb_dask.errors import InputError, RunError, as_typed, listed
from glwb_dask.model.clock import heston_parameters
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import FUNDS
from glwb_dask.model.parameter import declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.settings import as_json, parse_settings
from glwb_dask.readers.quotes.options import AMERICAN, OptionQuoteOptions, read_option_quotes

_QUOTE_NOISE, _POOR_FIT = 1e-3, 1.0
_USUAL_VOLATILITIES = (0.025, 2.0)
_MANY_WITH_ARBITRAGE = 0.15
_USUAL_KNOTS, _MOST_KNOTS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10), 9
_NEGLIGIBLE_PART = 0.01
"""Of the fund's variance."""
_KEPT_AS_HELD = ("rate_reversion", "rate_volatility", "fund_rate_correlation")


def fit_fund(source: Any, typed: Mapping[str, Any]) -> Calibration:
    if "model" not in typed:
        raise InputError(
            f"say which fund to fit, with {as_typed('--set model=mjd', 'model=')}. The models are {listed(FUNDS)}."
        )
    model = parse_settings({"model": typed["model"]})["model"]
    asked = [name for name in ("variance_scale", *CLOCK) if str(typed.get(name)).strip().lower() == "fit"]
    fits_clock = bool(set(asked) & set(CLOCK))
    allowed = ["model", *(p.name for p in [*declared(FUNDS[model], f"{model}_"), *declared(FundLaw)]), *RATE_SETTINGS]
    options, held = split(
        source, {name: typed[name] for name in typed if name not in asked}, OptionQuoteOptions, allowed
    )
    rates = rates_of(held)
    has_clock = fits_clock or FundLaw(**{name: held[name] for name in CLOCK if name in held}).has_clock
    if held.get("fund_rate_correlation") and has_clock:
        raise InputError("a fund with stochastic variance is independent of the rate. Remove fund_rate_correlation.")
    if held.get("fund_rate_correlation") and not rates.rate_volatility:
        raise InputError("fund_rate_correlation needs rates that move. Set rate_volatility and rate_reversion too.")
    read = read_option_quotes(options)
    quotes, dropped, assumptions, doubts = _usable(read.quotes, read.spot, options, rates, held)
    doubts += curve_date_warning(rates, read.day)
    knots = []
    if options.variance_times and "variance_scale" in held:
        doubts.append("variance_scale is held as it is set, so variance_times is not used.")
    elif "variance_scale" in asked or options.variance_times:
        knots = _knots(quotes.maturity.to_numpy(float), options.variance_times)

    fitted = FundFit(model, held, knots, fits_clock, rates).to(quotes, searches_a_sample=has_clock)
    quotes = quotes.assign(model=fitted.volatilities)
    if has_clock:
        fixed = FundFit(model, {name: held[name] for name in held if name not in CLOCK}, knots, False, rates)
        with suppress(RunError):  # It is only for comparison.
            quotes = quotes.assign(without_clock=fixed.to(quotes, searches_a_sample=True).volatilities)
    settings = {"model": model, **fitted.values}
    settings |= {"variance_scale": as_json(fitted.law.variance_scale)} if knots or "variance_scale" in held else {}
    result = Calibration(
        settings=settings | {name: held[name] for name in _KEPT_AS_HELD if name in held},
        quotes=quotes,
        unit="volatility points",
        dropped=dropped | read.dropped,
        source=read.name,
        fingerprint=read.fingerprint,
        assumptions=[*read.assumptions, *assumptions],
        warnings=[],
        heston=heston_parameters(fitted.fund.diffusion, fitted.law) if has_clock and model == "gbm" else {},
    )
    doubts = [*read.warnings, *doubts, *fitted.fit.doubts(_QUOTE_NOISE), *_degeneracies(fitted, model, held)]
    return replace(result, warnings=doubts + _on_a_poor_fit(result, fitted, bool(knots)))


def _degeneracies(fitted: Fitted, model: str, held: Mapping[str, Any]) -> list[str]:
    fund, found = fitted.fund, []
    usual = FUNDS[model]()
    if usual.diffusion and usual.has_jumps and f"{model}_volatility" not in held:
        if fund.diffusion**2 < _NEGLIGIBLE_PART * fund.variance:
            remedy = "Hold its volatility fixed" if fitted.law.has_clock else "Try variance_volatility=fit"
            found.append(f"the fund is degenerate: it has next to no diffusion, and moves only by jumps. {remedy}.")
        elif fund.diffusion**2 > (1 - _NEGLIGIBLE_PART) * fund.variance:
            found.append('the fund is degenerate: it has next to no jumps. Use model "gbm".')
    if highest_variance(fund, fitted.law) > 0.99 * MOST_VARIANCE:
        found.append(
            f"the fund's variance sits on its bound of {MOST_VARIANCE} a year: the quotes ask for a heavier tail."
        )
    return found


def _on_a_poor_fit(result: Calibration, fitted: Fitted, has_knots: bool) -> list[str]:
    if (error := result.rms_error) <= _POOR_FIT:
        return []
    if (noise := 100 * scatter(result.quotes)) > error / 2:
        return [
            f"the quotes spoil this fit, and not the model: it is off by {error:.2f} volatility points, and "
            f"neighbouring quotes disagree by {noise:.2f}. Some may be stale. Use filter or min_maturity."
        ]
    remedy = "min_maturity" if has_knots or fitted.law.has_clock else "variance_volatility=fit, or variance_scale=fit"
    return [
        f"{result['model']} cannot fit these quotes: it is off by {error:.2f} volatility points in the mean square. "
        f"Try {remedy if fitted.fund.has_jumps else 'a fund with jumps'}."
    ]


def _usable(
    quotes: pd.DataFrame, spot: float | None, options: OptionQuoteOptions, rates: HullWhite, held: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, int], list[str], list[str]]:
    """With the counts dropped, what was assumed, and warnings."""
    used_curve = []

    def discount(time: float) -> float:
        return math.exp(rates.log_discount(np.array([time]))[0])

    def forward(time: float) -> float:
        if spot is None:
            raise InputError(f"the index's level is missing. Give it with {as_typed('--set spot=', 'spot=')}.")
        used_curve.append(time)
        return spot * math.exp(-options.index_yield * time) / discount(time)

    is_outside = (quotes.maturity > 0) & ~quotes.maturity.between(options.min_maturity, options.max_maturity)
    clean = cleaned(quotes[~is_outside], discount, not default_curve_warning(held), forward)
    found, dropped, from_parity = clean.quotes, clean.dropped, clean.forwards_from_parity
    dropped |= {"outside the maturities asked for": int(is_outside.sum())} if is_outside.any() else {}
    if len(found) and not (ratios := found.strike / found.forward).between(0.4, 2.5).any():
        raise InputError(
            f"no strike is near the forward: they are {ratios.median():.3g} times it. Check spot, or set strike_kind."
        )
    is_unusual = len(found) and not _USUAL_VOLATILITIES[0] < found.market.median() < _USUAL_VOLATILITIES[1]
    if is_unusual and "bid" in quotes and not options.key_unit:
        raise InputError(
            f"as read, the prices imply a volatility of {found.market.median():.2%}. Are the maturities, up to "
            f'{found.maturity.max():g}, in years? Set key_unit = "days", "months" or "years".'
        )
    doubts = default_curve_warning(held) if used_curve else []
    if clean.shows_early_exercise:
        doubts.append(f"by put–call parity these look like American options, which {AMERICAN}")
    if dropped["arbitrage"] > _MANY_WITH_ARBITRAGE * (len(found) + dropped["arbitrage"]):
        doubts.append(
            f"the quotes are poor: {dropped['arbitrage']:,} of {len(found) + dropped['arbitrage']:,} allow arbitrage "
            "and were dropped. Some of the rest may be stale too. Check that all are of one moment, and the spot."
        )
    assumptions = [f"Forwards of {from_parity} expiries are from put–call parity."] * bool(from_parity)
    if used_curve:
        assumptions.append(
            f"Forwards of {len(used_curve)} expiries are from spot {spot:g}, index_yield {options.index_yield:.3%} "
            f"and the curve: {curve_words(rates)}."
        )
    moving = (
        f"Rates are Hull–White, with rate_volatility {rates.rate_volatility:g} "
        f"and rate_reversion {rates.rate_reversion:g}."
    )
    assumptions.append(
        moving if rates.rate_volatility else "Rates are deterministic in this fit: no rate_volatility is set."
    )
    return found, dropped, assumptions, doubts


def _knots(maturities: Floats, asked: list[float] | None) -> list[float]:
    """The times from which each scale holds: by default today, and quoted maturities but the last."""
    dates = np.unique(maturities)[:-1]
    if asked is None and len(dates) > _MOST_KNOTS:
        dates = dates[abs(np.log(dates[:, None] / np.array(_USUAL_KNOTS))).argmin(axis=0)]
    return sorted({0.0, *(round(float(time), 4) for time in (dates if asked is None else asked))})
