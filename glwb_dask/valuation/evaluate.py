"""One scenario's settings to its outputs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.model.steps import Steps
from glwb_dask.valuation.by_simulation import SimulationValuer
from glwb_dask.valuation.by_start_age import StartAgesValuer
from glwb_dask.valuation.fair_rider_fee import fair_rider_fee
from glwb_dask.valuation.on_grid import GridValuer
from glwb_dask.valuation.outputs import Labels
from glwb_dask.valuation.valuer import BASIS_POINT, Calibration, Valuer


@dataclass(frozen=True)
class Outcome:
    values: dict[str, Floats]
    """The outputs that exist."""
    reason: str
    """Why the scenario is infeasible, or nothing."""


def evaluate(
    settings: Settings,
    outputs: Collection[str],
    labels: Labels,
    threads: int = 1,
    calibration: Calibration | None = None,
    scenario: Scenario | None = None,
) -> Outcome:
    """No output depends on which others are asked for. A fair account_fee is calibrated here unless it is given."""
    try:
        scenario = scenario or Scenario.of(settings)
    except Infeasible as refusal:
        return Outcome({}, str(refusal))
    fee = settings["account_fee"]
    if isinstance(fee, FairFee) and calibration is None:
        fair = evaluate(fee.settings_to_calibrate(settings), ["fair_fee_bps"], labels, threads)
        calibration = fair.reason or float(fair.values["fair_fee_bps"])

    method = SimulationValuer if scenario.numerics.method == "monte_carlo" else GridValuer
    valuer_of = partial(method, outputs=outputs, labels=labels, threads=threads, calibration=calibration)
    has_shares = isinstance(scenario.contract.withdrawal_start_age, Steps)

    def valuer_at(base_fee: float) -> Valuer | StartAgesValuer:
        contract = scenario.contract
        own = (
            scenario
            if base_fee == contract.base_fee
            else replace(scenario, contract=replace(contract, base_fee=base_fee))
        )
        return StartAgesValuer(own, valuer_of) if has_shares else valuer_of(own)

    def output_named(name: str) -> Floats | float:
        if name == "fair_rider_fee_bps":
            return fair_rider_fee(lambda fee: np.asarray(valuer_at(fee).output("claims_and_rider_fees"))) / BASIS_POINT
        return valuer.output(name)

    valuer = valuer_at(scenario.contract.base_fee)
    values, reasons = {}, []
    for output in outputs:
        try:
            values[output] = np.asarray(output_named(output), dtype=float)
        except Infeasible as refusal:
            reasons.append(str(refusal))
    reason = " ".join(dict.fromkeys(reasons + valuer.shortfalls))
    if not reason and any(np.isnan(value).any() if value.ndim else math.isnan(value) for value in values.values()):
        raise ArithmeticError("the solver returned NaN")
    return Outcome(values, reason)
