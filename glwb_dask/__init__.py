"""Value lifetime-withdrawal annuities with long-term-care benefits.

`value` prices one scenario, `run` sweeps many into a Zarr store, and `open_results` opens one.
`calibrate_fund` and `calibrate_rates` fit the market to quotes. `capital` gives reserves from a projection.
Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glwb_dask._version import __version__
from glwb_dask.errors import InputError, Note, RunError

if TYPE_CHECKING:
    from glwb_dask.api import Valuation, run, value
    from glwb_dask.calibrate import calibrate_fund, calibrate_rates
    from glwb_dask.report.analysis import marginal_ltc_value, sobol_indices, two_way_split
    from glwb_dask.report.capital import capital
    from glwb_dask.store.dataset import open_results

__all__ = [
    "InputError",
    "Note",
    "RunError",
    "Valuation",
    "__version__",
    "calibrate_fund",
    "calibrate_rates",
    "capital",
    "marginal_ltc_value",
    "open_results",
    "run",
    "sobol_indices",
    "two_way_split",
    "value",
]

# Imported on first use, so that `glwb --help` loads no numerical library.
_HOMES = {
    **dict.fromkeys(["Valuation", "run", "value"], "api"),
    **dict.fromkeys(["marginal_ltc_value", "sobol_indices", "two_way_split"], "report.analysis"),
    **dict.fromkeys(["calibrate_fund", "calibrate_rates"], "calibrate"),
    "capital": "report.capital",
    "open_results": "store.dataset",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'glwb_dask' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"glwb_dask.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
