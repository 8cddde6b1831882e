"""Writes sweeps/book_files/in_force.csv: a made-up export of the three example products, after 12 years of sales."""

from pathlib import Path

import numpy as np
import pandas as pd

POLICIES = 10_000
TODAY = pd.Timestamp("2025-12-31")
PLANS = {"VA": 0.5, "FIA": 0.3, "RILA": 0.2}
BRANCHES = {"North": 0.55, "South": 0.447, "Island": 0.003}
PLANNED_START_AGE, FIRST_START_AGE = 70, 62
YEAR = pd.Timedelta(days=365.25)


def example_book() -> pd.DataFrame:
    random = np.random.default_rng(0)
    plans = random.choice(list(PLANS), POLICIES, p=list(PLANS.values()))
    is_variable = plans == "VA"
    issued = TODAY - pd.to_timedelta(random.integers(1, 12 * 365, POLICIES), unit="D")
    years = ((TODAY - issued) / YEAR).to_numpy()
    entry_ages = random.integers(55, 76, POLICIES)
    born = issued - pd.to_timedelta(entry_ages * 365.25 + random.integers(10, 355, POLICIES), unit="D")

    start_ages = np.where(
        random.random(POLICIES) < 0.4, random.integers(FIRST_START_AGE, 70, POLICIES), PLANNED_START_AGE
    )
    waited = np.maximum(start_ages - entry_ages, 1)
    has_started = waited + 0.02 < years
    started = (issued + pd.to_timedelta(waited * 365.25 + 3, unit="D")).where(has_started)

    premiums = random.lognormal(11.9, 0.6, POLICIES).round(-2)
    bonuses = np.minimum(np.minimum(waited - 1, years // 1), 10)
    growths = np.select([is_variable, plans == "FIA"], [1 + 0.06 * bonuses, 1.06**bonuses], 1.0)
    left = np.maximum(1 - 0.055 * np.maximum(years - waited, 0), 0)
    accounts = premiums * left * random.lognormal(0.02 * years, np.where(plans == "FIA", 0.02, 0.08) * np.sqrt(years))
    bases = np.maximum(premiums * growths, accounts * 0.95 * (plans != "FIA"))
    equity_shares = random.uniform(0.4, 0.85, POLICIES)
    index_returns = random.normal(0.06 * (years % 1), 0.14 * np.sqrt(years % 1))

    def of_variable(amounts: np.ndarray) -> np.ndarray:
        return np.where(is_variable, amounts, np.nan)

    return pd.DataFrame(
        {
            "PolicyNo": [f"{number:06d}" for number in range(POLICIES)],
            "Plan": plans,
            "Sex": random.choice(["M", "F"], POLICIES),
            "DOB": born,
            "Start": issued,
            "FirstIncome": started,
            "GWB": bases,
            "BonusBase": of_variable(np.where(bases > premiums * growths, bases, premiums)),
            "ROP": of_variable(premiums * left),
            "Equity": of_variable(accounts * equity_shares),
            "Bonds": of_variable(accounts * (1 - equity_shares)),
            "Indexed": np.where(is_variable, np.nan, accounts),
            "IndexYTD": np.where(is_variable, "", [f"{move:.1%}" for move in index_returns]),
            "Branch": random.choice(list(BRANCHES), POLICIES, p=list(BRANCHES.values())),
        }
    )


def as_csv(book: pd.DataFrame) -> str:
    return book.to_csv(index=False, float_format="%.2f", date_format="%d/%m/%Y", lineterminator="\n")


if __name__ == "__main__":
    (Path(__file__).parents[1] / "sweeps/book_files/in_force.csv").write_text(as_csv(example_book()))
