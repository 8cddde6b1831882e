"""Value lifetime-withdrawal annuities with long-term-care benefits.

`value` prices one scenario, `run` sweeps many into a Zarr store, and `open_results` opens one.
`calibrate_fund` and `calibrate_rates` fit the market to quotes. `capital` gives reserves from a projection.
`change` explains a move between two valuations, and `explain` one policy. `plot` and `report` show results.
Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glwb_dask._version import __version__
from glwb_dask.errors import InputError, Note, RunError

if TYPE_CHECKING:
    from glwb_dask.api import Valuation, change, run, value
    from glwb_dask.calibrate import calibrate_fund, calibrate_rates
    from glwb_dask.explanation import Explanation, explain
    from glwb_dask.notebooks import plot, report
    from glwb_dask.reporting.analysis import marginal_ltc_value, sobol_indices, two_way_split
    from glwb_dask.reporting.capital import capital
    from glwb_dask.store.dataset import open_results

__all__ = [
    "Explanation",
    "InputError",
    "Note",
    "RunError",
    "Valuation",
    "__version__",
    "calibrate_fund",
    "calibrate_rates",
    "capital",
    "change",
    "explain",
    "marginal_ltc_value",
    "open_results",
    "plot",
    "report",
    "run",
    "sobol_indices",
    "two_way_split",
    "value",
]

# Imported on first use, so that `glwb --help` loads no numerical library.
_HOMES = {
    **dict.fromkeys(["Valuation", "change", "run", "value"], "api"),
    **dict.fromkeys(["Explanation", "explain"], "explanation"),
    **dict.fromkeys(["plot", "report"], "notebooks"),
    **dict.fromkeys(["marginal_ltc_value", "sobol_indices", "two_way_split"], "reporting.analysis"),
    **dict.fromkeys(["calibrate_fund", "calibrate_rates"], "calibrate"),
    "capital": "reporting.capital",
    "open_results": "store.dataset",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'glwb_dask' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"glwb_dask.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
