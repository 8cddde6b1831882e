"""The user's choice of numerical method and accuracy, and of the figure that Greeks are taken of."""

from dataclasses import dataclass

from glwb_dask.model.parameter import Choice, Number, Whole, setting

_SIMULATED = {"method": lambda method: method == "monte_carlo"}


@dataclass(frozen=True)
class Numerics:
    method: str = setting("tree_imex", Choice(("tree_imex", "tree_imex_paper", "monte_carlo")), "Numerical method")
    resolution: str = setting(
        "standard", Choice(("draft", "standard", "fine", "A", "B", "C", "D", "BM")), "Resolution of the grid"
    )
    tolerance: float | None = setting(
        None,
        Number(1e-9, 100),
        "Refine until the estimated price error is below this",
        unit="per 100 of premium",
    )
    greeks_of: str = setting(
        "price",
        Choice(("price", "guarantee_value", "market_risk_benefit")),
        "What rho, key_rate_rho, vega and the equity Greeks are of",
    )
    paths: int = setting(1_000_000, Whole(100, 10**10), "Monte Carlo paths", used_when=_SIMULATED)
    seed: int = setting(0, Whole(0, 2**53 - 1), "Monte Carlo seed", used_when=_SIMULATED)
