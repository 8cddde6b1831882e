"""The Python entry points for calibration."""

import os
import warnings
from pathlib import Path
from typing import Any

from glwb_dask.calibration.fund import fit_fund
from glwb_dask.calibration.rates import fit_rates
from glwb_dask.calibration.result import Calibration
from glwb_dask.errors import Note
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix, replacing

_Target = str | os.PathLike[str] | None


def calibrate_fund(quotes: Any, to: _Target = None, plot: _Target = None, **settings: Any) -> Calibration:
    """Fit a fund to option quotes, from a file or a DataFrame.

    `settings` are `model`, options such as `spot`, the curve, and any parameter to hold fixed. `to` is a TOML file for
    a sweep to extend, and `plot` a picture. Bad input raises InputError, and a fit that does not converge RunError.
    """
    return calibrated(fit_fund, quotes, settings, to, plot)


def calibrate_rates(quotes: Any, to: _Target = None, plot: _Target = None, **settings: Any) -> Calibration:
    """Fit rate_reversion and rate_volatility to at-the-money swaptions. The arguments are as for `calibrate_fund`."""
    return calibrated(fit_rates, quotes, settings, to, plot)


def calibrated(fit: Any, quotes: Any, settings: dict[str, Any], to: _Target, plot: _Target) -> Calibration:
    for target, suffixes, option in ((to, (".toml",), "--to"), (plot, PICTURE_SUFFIXES, "--plot")):
        if target:
            check_suffix(Path(target), suffixes, option)
    result: Calibration = fit(quotes, settings)
    for warning in result.warnings:
        warnings.warn(warning, Note, stacklevel=3)
    if to:
        with replacing(Path(to)) as partial:
            partial.write_text(result.to_toml(), encoding="utf-8")
    if plot:
        from glwb_dask.reporting.plots.canvas import save
        from glwb_dask.reporting.plots.fit import fit_picture

        title = (
            f"{result.get('model', 'Hull–White')} on {result.source}: RMS error {result.rms_error:.2f} {result.unit}"
        )
        with replacing(Path(plot)) as partial:
            save([fit_picture(title, result.quotes, result.unit)], partial, partial.suffix[1:])
    return result
