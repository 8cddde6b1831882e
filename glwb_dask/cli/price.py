import json
import math
import sys
from typing import Annotated, Any

import typer

from glwb_dask.cli.arguments import AsJson, Assignments, assigned, show
from glwb_dask.terminal import say


def command(
    assignments: Assignments = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", metavar="NAME", help="What to compute. Repeatable. [default: price, delta]"),
    ] = None,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Threads for the solve.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Value one scenario.

    \b
      glwb price --set model=mjd --set ltc_rate=3% --output price --output fair_fee_bps
      glwb price --set alpha="45 bp" --output surrender_boundary --set boundary.year=[5,10]
    """
    from glwb_dask.api import value_of
    from glwb_dask.valuation.outputs import DEFAULT_OUTPUTS, OUTPUTS

    settings = assigned(assignments)
    boundary = {name.partition(".")[2]: settings.pop(name) for name in list(settings) if name.startswith("boundary.")}
    valuation = value_of(settings, outputs or DEFAULT_OUTPUTS, threads, boundary)
    for line in valuation.readings:
        say(f"Read {line}")
    if valuation.method == "monte_carlo" and "method" not in settings:
        say("monte_carlo values it, because the grid cannot. Ask for price_error to see its error.")
    if as_json:
        reason = {"status": valuation.status, "message": valuation.message} if valuation.message else {}
        json.dump(_strict(valuation.to_dict()) | reason, sys.stdout)
        print()
        return
    values = valuation.to_dict()
    tables = {name: values.pop(name) for name in list(values) if OUTPUTS[name].dims[-1:] in (("flow",), ("standing",))}
    lines = [line for name, value in values.items() for line in _lines(name, value, OUTPUTS[name].dims)]
    width = max((len(label) for label, _ in lines), default=0)
    for label, number in lines:
        print(
            f"{label:<{width}}  {'-' if math.isnan(number) else format(number, '.7g' if abs(number) < 1e4 else ',.2f')}"
        )
    for name, years in tables.items():
        print(f"\n{name}\nyear" + "".join(f" {label:>13}" for label in years[0]))
        for year, row in years.items():
            print(f"{year:>4}" + "".join(f" {round(number, 4) + 0.0:>13,.4f}" for number in row.values()))
    if valuation.message:
        show(f"infeasible: {valuation.message}")


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return value if math.isfinite(value) else None if math.isnan(value) else "inf"


def _lines(label: str, value: Any, dims: tuple[str, ...]) -> list[tuple[str, float]]:
    if not dims:
        return [(label, value)]
    return [line for key, item in value.items() for line in _lines(f"{label} {dims[0]}={key}", item, dims[1:])]
