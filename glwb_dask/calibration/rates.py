"""Hull–White's κ and ω from swaption quotes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.calibration.fitting import Fit, Free
from glwb_dask.calibration.inputs import (
    RATE_SETTINGS,
    curve_date_warning,
    curve_words,
    default_curve_warning,
    rates_of,
    split,
)
from glwb_dask.calibration.result import Calibration
from glwb_dask.calibration.swaptions import Swaptions
from glwb_dask.errors import InputError
from glwb_dask.model.parameter import Number
from glwb_dask.readers.quotes.swaptions import SwaptionOptions, read_swaptions

_FREE = {"rate_reversion": Free(0.05, Number(1e-4, 10)), "rate_volatility": Free(0.01, Number(1e-6, 0.2))}
_QUOTE_NOISE, _POOR_FIT = 0.002, 0.1
_USUAL_NORMAL_VOLATILITIES = (5e-4, 0.04)


def fit_rates(source: Any, typed: Mapping[str, Any]) -> Calibration:
    """It minimises relative errors in price, which weigh normal and Black quotes alike."""
    options, held = split(source, typed, SwaptionOptions, RATE_SETTINGS)
    (read, kind), curve = read_swaptions(options), rates_of(held)

    def swaptions_of(quotes: Any) -> Swaptions:
        shifts = quotes["shift"].to_numpy() if "shift" in quotes else 0.0
        return Swaptions(quotes.expiry.to_numpy(), quotes.tenor.to_numpy(), options.payments_per_year, curve, shifts)

    quotes, free = read.quotes, {name: one for name, one in _FREE.items() if name not in held}
    is_live = (quotes.expiry > 0) & (quotes.market > 0)
    has_forward = (swaptions_of(quotes).shifted_forwards > 0) | (kind == "normal")
    dropped = {
        "expired or zero": int((~is_live).sum()),
        "Black on a rate below zero": int((is_live & ~has_forward).sum()),
        **read.dropped,
    }
    quotes = quotes[is_live & has_forward].reset_index(drop=True)
    fit, swaptions = Fit(free, len(quotes)), swaptions_of(quotes)
    market = swaptions.prices_at(quotes.market.to_numpy(), kind)
    normal = float(np.median(swaptions.volatilities_at(market, "normal")))
    if not _USUAL_NORMAL_VOLATILITIES[0] < normal < _USUAL_NORMAL_VOLATILITIES[1]:
        raise InputError(
            f"{read.name}: as read, rates would move by {1e4 * normal:,.3g} bp a year. Check volatility_kind and units."
        )

    def residuals(values: dict[str, float]) -> Floats:
        return swaptions.prices(*((held | values)[name] for name in _FREE)) / market - 1

    fit.search(residuals)
    fit.settle(residuals)
    errors, settings = residuals(fit.values), {name: (held | fit.values)[name] for name in _FREE}
    doubts = [
        *read.warnings,
        *default_curve_warning(held),
        *curve_date_warning(curve, read.day),
        *fit.doubts(_QUOTE_NOISE),
    ]
    if (error := np.sqrt(np.mean(errors**2))) > _POOR_FIT:
        doubts.append(
            f"one-factor Hull–White cannot fit these quotes: prices are off by {error:.0%} in the mean square. "
            "Keep those that matter most."
        )
    assumptions = [
        *read.assumptions,
        f"The curve is {curve_words(curve)}. Swaps have payments_per_year = {options.payments_per_year}.",
    ]
    quotes = quotes.assign(model=swaptions.volatilities_at(market * (1 + errors), kind))
    unit = "bp" if kind == "normal" else "volatility points"
    return Calibration(settings, quotes, unit, dropped, read.name, read.fingerprint, assumptions, doubts)
