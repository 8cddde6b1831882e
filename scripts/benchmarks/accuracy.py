"""Errors: against the references, against their own estimates, and against time."""

import itertools
import json
import statistics
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from timing import PAPER_MODELS, ROOT, reference, scenario, seconds, yardstick

import glwb_dask as glwb
from glwb_dask.model.contract import STRATEGIES
from glwb_dask.reporting.plots.canvas import COLOURS, MARKERS, Picture, save
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates
from glwb_dask.solvers.tree_imex.surface.policy import PolicySolver, Solution

_COMPONENTS = ("withdrawals", "ltc", "surrender", "death")
_BOOKED = ["rider_fees", "market_risk_benefit", "fair_attributed_share", "equity_delta", "equity_gamma", "rho"]


def _worst(rows: list[tuple[dict[str, str], dict[str, str]]], outputs: list[str], **more: Any) -> str:
    gaps = []
    for settings, row in rows:
        ours = glwb.value(outputs=outputs, **settings, **more).to_dict()
        ours |= ours.pop("decomposition", {}) | ours.pop("moments", {})
        gaps.append(
            {
                name: abs(value - float(row[name])) / float(settings.get("premium", 100)) * 100
                if name == "price"
                else abs(value - float(row[name]))
                for name, value in ours.items()
            }
        )
    return ", ".join(f"{name} {max(gap[name] for gap in gaps):.2g}" for name in gaps[0])


def against_references() -> None:
    """The largest differences. Prices are per 100."""
    baseline, cases = reference("converged_baseline"), reference("converged_cases")
    plain, step_up = ([case for case in cases if ("step_up" in case[0]) == wanted] for wanted in (False, True))
    print("converged baseline:", _worst(baseline, ["price", "delta", "fair_fee_bps"]))
    print("converged cases:", _worst(plain, ["price", "delta"]), "| with step-up:", _worst(step_up, ["price", "delta"]))
    print("fine, all but step-up:", _worst(baseline + plain, ["price"], resolution="fine"))
    print("draft, all but step-up:", _worst(baseline + plain, ["price"], resolution="draft"))
    for name in ("converged_decomposition", "paper_decomposition"):
        print(f"{name}:", _worst(reference(name), ["decomposition"]))
    print("paper moments:", _worst(reference("paper_moments"), ["moments"]))
    for name, output in (("paper_prices", "price"), ("paper_fair_fees", "fair_fee_bps")):
        print(f"{name}, BM:", _worst([row for row in reference(name) if row[1]["grid"] == "BM"], [output]))
    contract = {"model": "mjd", "ltc_rate": 0.03, "account_fee": 0.004543, "outputs": "surrender_boundary"}
    gaps = [
        glwb.value(boundary={"short_rate": row["short_rate"]}, **contract, **settings).surrender_boundary.item()
        - float(row["surrender_boundary"])
        for settings, row in reference("converged_boundary")
    ]
    print(f"converged boundary: {max(map(abs, gaps)):.2g}")
    for grid in "AB":
        rows = [row for row in reference("paper_prices") if (row[1]["grid"], row[1]["model"]) == (grid, "gbm")]
        print(f"printed scheme, gbm, grid {grid}:", _worst(rows, ["price"], method="tree_imex_paper", resolution=grid))
    outputs, scores, widths = ["price", "delta", "price_error", "delta_error"], [], []
    for settings, row in (row for row in baseline if row[0]["strategy"] == "static"):
        ours = glwb.value(method="monte_carlo", outputs=outputs, threads=2, **settings).to_dict()
        scores.append([abs(ours[name] - float(row[name])) / ours[f"{name}_error"] for name in outputs[:2]])
        widths.append([ours[name] for name in outputs[2:]])
    print(
        "Monte Carlo, price and delta: half-widths up to",
        np.max(widths, 0).round(5),
        "and errors up to",
        np.max(scores, 0).round(2),
        "of them",
    )
    for name in ("contracts", "in_force", "markets", "products", "variance"):
        gaps = []
        for case in json.loads((ROOT / f"tests/reference/converged_{name}.json").read_text()):
            ours, terms = (
                glwb.value(outputs=["price", "delta", "discounted_cash_flows"], **case["settings"]),
                scenario(**case["settings"] | {"health_table": None}).contract,
            )
            flows, unit = ours.discounted_cash_flows, max(terms.account, terms.base) / 100
            totals = [
                flows.sel(flow=flow).sum() - total for flow, total in case.get("totals", case.get("legs", {})).items()
            ]
            years = [
                flows.sel(flow=flow, projection_year=int(year)) - value
                for flow, values in case.get("discounted_cash_flows", {}).items()
                for year, value in values.items()
            ]
            money = [np.abs(part).max(initial=0) / unit for part in ([ours.price - case["price"]], totals, years)]
            gaps.append([*money, abs(ours.delta - case.get("delta", ours.delta))])
        print(f"converged {name}: price, totals, yearly flows, delta", np.max(gaps, axis=0).round(5))
    cases = json.loads((ROOT / "tests/reference/converged_quarter_end.json").read_text())
    print("converged quarter end:", _worst([(case["settings"], case) for case in cases], _BOOKED))


def random_contract(random: np.random.Generator) -> dict[str, Any]:
    """Over the ranges that products and calibrations are found in."""
    between = random.uniform
    funds = {
        "gbm": {"volatility": between(0.04, 0.35)},
        "mjd": {"volatility": between(0.04, 0.25), "jump_intensity": between(0, 2), "jump_mean": between(-0.3, 0.05)},
        "vg": {"kappa": between(0.05, 0.8), "theta": between(-0.35, 0), "sigma": between(0.06, 0.25)},
        "cgmy": {"c": between(0.02, 0.8), "g": between(4, 20), "m": between(10, 60), "y": between(0, 1.2)},
        "nig": {"alpha": between(8, 25), "beta": between(-6, 0), "delta": between(0.1, 0.6)},
    }
    model, strategy = random.choice(list(funds)), random.choice(STRATEGIES)
    return {f"{model}_{name}": value for name, value in funds[model].items()} | {
        "model": model,
        "strategy": strategy,
        "entry_age": random.integers(45, 86),
        "initial_health": random.choice([1, 1, 1, 2, 3, 4, 5, 6]),
        "withdrawal_rate": between(0.01, 0.06),
        "ltc_rate": between(0, 0.08),
        "indexation": between(0, 0.035),
        "account_fee": between(0, 0.02),
        "base_fee": between(0, 0.01),
        "penalty_years": random.choice([0, 3, 8, 10]),
        "step_up": random.random() < 0.2,
        "dividend_yield": random.choice([0, 0, between(0, 0.03)]),
        "initial_rate": between(-0.01, 0.07),
        "rate_reversion": np.exp(between(np.log(0.03), 0)),
        "rate_volatility": random.choice([0, between(0, 0.015), between(0, 0.04)]),
        "withdrawal_start_age": [None, 70, "optimal"][random.integers(3)],
        "death_benefit": random.choice(["account", "account_or_withdrawal"]),
        "lapse_rate": random.choice([0, between(0, 0.1)]),
        "lapse_multiplier": [None, "aaa", [[0.4, 0.2], [1, 1], [1.5, 1.5]]][random.integers(3)],
    }


def much_finer(contract: dict[str, Any]) -> Solution:
    priced = scenario(**contract)
    grid = plan_grid(priced, 2 if leaves_between_dates(priced) else 3)
    return PolicySolver(Solver(priced, grid)).solve(contract.get("account_fee", 0))


def error_estimates() -> None:
    """200 seeded random riders at standard, against a grid three times finer (twice, for surrender in the year)."""
    random = np.random.default_rng(2026)

    def errors(contract: dict[str, Any]) -> list[float]:
        ours, truth = (
            glwb.value(outputs=["price", "delta", "price_error", "delta_error"], **contract),
            much_finer(contract),
        )
        return [
            abs(ours.price - 100 * truth.price),
            ours.price_error,
            abs(ours.delta - truth.layers[0, 1]),
            ours.delta_error,
        ]

    with ThreadPoolExecutor(2) as pool:
        columns = np.array(list(pool.map(errors, [random_contract(random) for _ in range(200)]))).T
    for name, (true, estimate) in (("price", columns[:2]), ("delta", columns[2:])):
        print(
            f"{name}: true error median {np.median(true):.2g}, largest {true.max():.2g}; covered "
            f"{np.mean(estimate >= true):.1%}; "
            f"median estimate {np.median(estimate) / np.median(true):.1f}x the true median"
        )


def error_against_time() -> None:
    """ltc_rate 0.03, one thread, against a grid three times finer. Writes results/error_against_time.png."""
    methods = {
        "tree_imex: draft, standard, fine": [{"resolution": name} for name in ("draft", "standard", "fine")],
        "tree_imex_paper: A, B": [{"method": "tree_imex_paper", "resolution": name} for name in "AB"],
        "monte_carlo: 2¹³–2¹⁹ paths, half-width": [{"method": "monte_carlo", "paths": 2**n} for n in (13, 16, 19)],
    }
    points: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for model, strategy in itertools.product(PAPER_MODELS, STRATEGIES):
        contract = {"model": model, "strategy": strategy, "ltc_rate": 0.03}
        truth = 100 * much_finer(contract).price
        for name, choices in list(methods.items())[: 2 if "dynamic" in strategy else 3]:
            for choice in choices:
                outputs = ["price", "price_error"] if "paths" in choice else ["price"]
                result = glwb.value(outputs=outputs, **contract, **choice)
                error = result.price_error if "paths" in choice else abs(result.price - truth)
                repeats = 1 if "method" in choice else 5
                taken = statistics.median(seconds(glwb.value, **contract, **choice) for _ in range(repeats))
                points.setdefault((model, strategy, name), []).append((taken / yardstick(), error))
            print(
                f"{model:5}{strategy:13}{name[:15]:16}",
                "  ".join(f"{e:.1e} in {t:.2g}" for t, e in points[model, strategy, name]),
            )

    def panel(model: str) -> Any:
        def draw(axes: Any) -> None:
            for (index, name), strategy in itertools.product(enumerate(methods), STRATEGIES):
                if line := points.get((model, strategy, name)):
                    axes.loglog(
                        *zip(*line, strict=True), marker=MARKERS[index], color=COLOURS[index], linewidth=0.8, label=name
                    )
            axes.axvline(1, color="black", linestyle=":", linewidth=1, label="the yardstick's time")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:g}")
            axes.set(title=model, xlabel="Time (yardsticks)", ylabel="Price error (per 100 of premium)")

        return draw

    (ROOT / "results").mkdir(exist_ok=True)
    panels = [panel(model) for model in PAPER_MODELS]
    picture = Picture("Error against time, a line for each strategy", panels, row_height=2.7, most_columns=2)
    save([picture], ROOT / "results/error_against_time.png", "png", dpi=130)
