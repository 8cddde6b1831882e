"""The product as a new user gets it."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from support import FAULTS, ROOT, reference

import glwb_dask as glwb

pytestmark = pytest.mark.slow


def run(*command, cwd=None):
    answer = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert answer.returncode == 0, answer.stdout + answer.stderr
    return answer.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    run(sys.executable, "-m", "venv", folder := tmp_path_factory.mktemp("install") / "venv")
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_its_own_examples(environment, source, tmp_path):
    """The wheel gets the oldest version of each library that it declares."""
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
        requirement = next((tmp_path / "dist").glob("*.whl"))
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    run(environment / "pip", "uninstall", "--yes", "glwb-dask")
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [need.partition(",")[0].replace(">=", "==") for need in declared] if source == "wheel" else []
    run(environment / "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement, *oldest)
    assert "Usage" in run(environment / "glwb", "run", "--help")
    run(environment / "glwb", "examples", "study")
    assert "full_dynamic" in run(environment / "glwb", "run", "study/sweeps/fair_fees.toml")
    run(environment / "glwb", "report", "results/fair_fees.zarr", "--to", "report.html")
    for suffix in ("nc", "parquet", "xlsx"):
        run(environment / "glwb", "query", "results/fair_fees.zarr", "--to", f"fees.{suffix}")
        assert Path(f"fees.{suffix}").stat().st_size
    assert "3.200%" in run(
        environment / "glwb",
        "inspect",
        ROOT / "tests/readers/files/curve_percent_format.xlsx",
        "--set",
        "compounding=annual",
    )
    assert Path("study/scripts/array.slurm").exists()
    assert "0.970000" in run(environment / "glwb", "inspect", FAULTS / "tables/curve.ods")
    assert "60 to 70" in run(environment / "glwb", "inspect", FAULTS / "books/small_decimals.parquet", "--as", "book")
    Path("cases.toml").write_text('[cases."<r>x</r>"]\nltc_rate = 0.03\n[grid]\nentry_age = [110, 112]')
    for more in ([], ["--set", "entry_age=[111]"]):
        run(environment / "glwb", "run", "cases.toml", *more)
    run(environment / "glwb", "query", "results/cases.zarr", "--to", "cases.xlsx")
    assert pd.read_excel("cases.xlsx")[["case", "entry_age"]].values.tolist() == [
        ["<r>x</r>", age] for age in (110, 111, 112)
    ]
    fees = glwb.open_results("results/fair_fees.zarr").fair_fee_bps.load()
    for row in reference("converged_baseline")[:48]:
        fee = fees.sel(model=row["model"], strategy=row["strategy"], ltc_rate=float(row["ltc_rate"]))
        assert fee.item() == pytest.approx(float(row["fair_fee_bps"]), abs=0.05)
