"""A fund's parameters from option quotes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats
from glwb_dask.calibration.cleaning import cleaned, scatter
from glwb_dask.calibration.europeans import Europeans
from glwb_dask.calibration.fitting import Fit, Free, Residuals
from glwb_dask.calibration.inputs import (
    RATE_SETTINGS,
    curve_date_warning,
    curve_words,
    default_curve_warning,
    rates_of,
    split,
)
from glwb_dask.calibration.result import Calibration
from glwb_dask.errors import Infeasible, InputError, as_typed, listed
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import FUNDS, Fund
from glwb_dask.model.parameter import Number, declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.settings import as_json, parse_settings
from glwb_dask.model.steps import Steps
from glwb_dask.readers.quotes.options import AMERICAN, OptionQuoteOptions, read_option_quotes

_QUOTE_NOISE, _POOR_FIT = 1e-3, 1.0
_USUAL_VOLATILITIES = (0.025, 2.0)
_MANY_WITH_ARBITRAGE = 0.15
_SCALE = Free(1.0, Number(0.01, 100))
_USUAL_KNOTS, _MOST_KNOTS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10), 9
_MOST_VARIANCE, _PULL_ON_VARIANCE = 1.5, 0.05
"""Quotes say little about the far tail, which a fit could make too heavy to value anything with."""


def fit_fund(source: Any, typed: Mapping[str, Any]) -> Calibration:
    if "model" not in typed:
        raise InputError(
            f"say which fund to fit, with {as_typed('--set model=mjd', 'model=')}. The models are {listed(FUNDS)}."
        )
    model = parse_settings({"model": typed["model"]})["model"]
    parameters = declared(FUNDS[model], f"{model}_")
    if fits_scale := isinstance(scale := typed.get("variance_scale"), str) and scale.strip().lower() == "fit":
        typed = {name: value for name, value in typed.items() if name != "variance_scale"}
    allowed = ["model", *(p.name for p in [*parameters, *declared(FundLaw)]), *RATE_SETTINGS]
    options, held = split(source, typed, OptionQuoteOptions, allowed)
    rates, correlation = rates_of(held), held.get("fund_rate_correlation", 0.0)
    if correlation and not rates.rate_volatility:
        raise InputError("fund_rate_correlation needs rates that move. Set rate_volatility and rate_reversion too.")
    read = read_option_quotes(options)
    quotes, dropped, assumptions, doubts = _usable(read.quotes, read.spot, options, rates, held)
    dropped |= read.dropped
    doubts += curve_date_warning(rates, read.day)
    knots = []
    if options.variance_times and "variance_scale" in held:
        doubts.append("variance_scale is held as it is set, so variance_times is not used.")
    elif fits_scale or options.variance_times:
        knots = _knots(quotes.maturity.to_numpy(float), options.variance_times)
    free = {p.name: Free(p.default, p.kind) for p in parameters if p.name not in held and isinstance(p.kind, Number)}
    fit = Fit(free | {f"variance_scale from {time:g}": _SCALE for time in knots[:-1]}, len(quotes))
    maturities, market, log_strikes = (
        quotes.maturity.to_numpy(),
        quotes.market.to_numpy(),
        np.log(quotes.strike / quotes.forward).to_numpy(),
    )

    def market_of(values: dict[str, float]) -> tuple[Fund, FundLaw]:
        fund = FUNDS[model](**{p.name.removeprefix(f"{model}_"): (held | values)[p.name] for p in parameters})
        if correlation and not fund.diffusion:
            raise Infeasible(
                f"fund_rate_correlation is {correlation:g}, but {model} has no Brownian part to correlate."
            )
        # The fund's own parameters set the level, so the last stretch, which goes on for ever, has the scale 1.
        scales = Steps(tuple((time, values.get(f"variance_scale from {time:g}", 1.0)) for time in knots))
        return fund, FundLaw(scales if knots else held.get("variance_scale", 1.0), correlation)

    def residuals_with(europeans: Europeans) -> Residuals:
        def residuals(values: dict[str, float]) -> Floats:
            fund, law = market_of(values)
            excess = math.log(max(fund.variance * law.scale_range[1] / _MOST_VARIANCE, 1))
            return np.append(
                europeans.volatilities(fund, law, market) - market, _PULL_ON_VARIANCE * math.sqrt(len(market)) * excess
            )

        return residuals

    fit.search(residuals_with(Europeans(maturities, log_strikes, rates)))
    fit.settle(residuals_with(europeans := Europeans(maturities, log_strikes, rates, market_of(fit.values))))
    (fund, law), values = market_of(fit.values), held | fit.values
    settings = {"model": model, **{p.name: values[p.name] for p in parameters}}
    settings |= {"variance_scale": as_json(law.variance_scale)} if knots or "variance_scale" in held else {}
    settings |= {
        name: held[name] for name in ("rate_reversion", "rate_volatility", "fund_rate_correlation") if name in held
    }
    quotes = quotes.assign(model=europeans.volatilities(fund, law, market))
    result = Calibration(
        settings,
        quotes,
        "volatility points",
        dropped,
        read.name,
        read.fingerprint,
        [*read.assumptions, *assumptions],
        [],
    )
    doubts = [*read.warnings, *doubts, *fit.doubts(_QUOTE_NOISE)]
    noise = 100 * scatter(quotes)
    if result.rms_error > _POOR_FIT and noise > result.rms_error / 2:
        doubts.append(
            f"the quotes spoil this fit, and not the model: it is off by {result.rms_error:.2f} volatility points, and "
            f"neighbouring quotes disagree by {noise:.2f}. Some may be stale. Use filter or min_maturity."
        )
    elif result.rms_error > _POOR_FIT:
        remedy = (
            "Try a fund with jumps" if not fund.has_jumps else "Try min_maturity" if knots else "Try variance_scale=fit"
        )
        doubts.append(
            f"{model} cannot fit these quotes: it is off by {result.rms_error:.2f} volatility points "
            f"in the mean square. {remedy}."
        )
    if fund.variance * law.scale_range[1] > 0.99 * _MOST_VARIANCE:
        doubts.append(
            f"the fund's variance sits on its bound of {_MOST_VARIANCE} a year: the quotes ask for a heavier tail."
        )
    return replace(result, warnings=doubts)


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
