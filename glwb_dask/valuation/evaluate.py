"""One scenario's settings to its outputs."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.method import GRID, PATHS
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.model.steps import Steps
from glwb_dask.valuation.by_start_age import StartAgesValuer
from glwb_dask.valuation.fair_rider_fee import fair_rider_fee
from glwb_dask.valuation.on_grid import GridValuer
from glwb_dask.valuation.on_paths.alone import SimulationValuer
from glwb_dask.valuation.outputs import OF_THE_GRID_ALONE, Labels
from glwb_dask.valuation.valuer import BASIS_POINT, Calibration, Valuer
from glwb_dask.valuation.workload import within_reach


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
        scenario = within_reach(scenario or Scenario.of(settings))
    except Infeasible as refusal:
        return Outcome({}, str(refusal))
    fee = settings["account_fee"]
    if isinstance(fee, FairFee) and calibration is None:
        fair = evaluate(fee.settings_to_calibrate(settings), ["fair_fee_bps"], labels, threads)
        calibration = fair.reason or float(fair.values["fair_fee_bps"])

    def valuer_of(own: Scenario) -> Valuer:
        kind = SimulationValuer if own.numerics.method == PATHS else GridValuer
        return kind(own, outputs, labels, threads, calibration)

    def valuer_with(own: Scenario) -> Valuer | StartAgesValuer:
        """Without a choice, paths take all start ages at once."""
        is_split = own.numerics.method != PATHS or own.contract.has_choices
        has_shares = isinstance(own.contract.withdrawal_start_age, Steps)
        return StartAgesValuer(own, valuer_of) if has_shares and is_split else valuer_of(own)

    def claims_and_rider_fees_at(base_fee: float) -> Floats:
        charged = replace(scenario, contract=replace(scenario.contract, base_fee=float(base_fee)))
        return np.asarray(valuer_with(charged).output("claims_and_rider_fees"))

    def output_named(name: str) -> Floats | float:
        if name == "fair_rider_fee_bps":
            return fair_rider_fee(claims_and_rider_fees_at) / BASIS_POINT
        if name in OF_THE_GRID_ALONE and scenario.numerics.is_auto and scenario.numerics.method == PATHS:
            valuers.append(valuer_with(scenario.by_method(GRID)))
            return valuers[-1].output(name)
        return valuers[0].output(name)

    valuers = [valuer_with(scenario)]
    values, reasons = {}, []
    for output in outputs:
        try:
            values[output] = np.asarray(output_named(output), dtype=float)
        except Infeasible as refusal:
            reasons.append(str(refusal))
    reason = " ".join(dict.fromkeys(reasons + [why for valuer in valuers for why in valuer.shortfalls]))
    if not reason and any(np.isnan(value).any() if value.ndim else math.isnan(value) for value in values.values()):
        raise ArithmeticError("the solver returned NaN")
    return Outcome(values, reason)
