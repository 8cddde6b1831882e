import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cheap_sweep, glwb_command, price, write_sweep

import glwb_dask as glwb
from glwb_dask.cli import app
from glwb_dask.model.settings import PARAMETERS


def test_price_prints_one_json_object_and_warns_elsewhere():
    answer = glwb_command(
        "price", "--set", "c=3%", "--set", "vg_kappa=0.2", "--output", "price", "--output", "moments", "--json"
    )
    result = json.loads(answer.stdout)
    assert (answer.returncode, result["price"], result["moments"]["kurtosis"]) == (0, price(ltc_rate=0.03), 3)
    assert answer.stderr.startswith("Warning: vg_kappa")


def test_json_stays_strict_for_infeasible_and_infinite_results(cli):
    arguments = [
        "--set",
        "g=0.1",
        "--set",
        "boundary.short_rate=[0]",
        "--output",
        "fair_fee_bps",
        "--output",
        "surrender_boundary",
    ]
    code, output, _ = cli("price", "--set", "strategy=static", *arguments, "--json")
    result = json.loads(output, parse_constant=pytest.fail)
    assert (code, result["fair_fee_bps"], result["status"]) == (0, None, "infeasible")
    assert result["surrender_boundary"] == {"10": {"1": {"0.0": "inf"}}}


def test_set_takes_toml_tables_and_lists(cli):
    arguments = ["--set", "g={60 = 0.01, 70 = 0.03}", "--set", "penalty_schedule=[0.1, 0.05]", "--json"]
    assert json.loads(cli("price", *arguments)[1])["price"] == price(
        g={60: 0.01, 70: 0.03}, penalty_schedule=[0.1, 0.05]
    )


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["--help"], ["numpy", "numba", "dask"]), (["price"], ["dask", "distributed", "matplotlib", "xarray", "zarr"])],
)
def test_quick_commands_import_little(arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "glwb_dask", *arguments]
    imported = {
        line.split("|")[-1].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in imported
    assert imported.isdisjoint(absent)


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_every_command_has_help(cli, command):
    code, output, _ = cli(command, "--help")
    assert (code, output.startswith(f"Usage: glwb {command}")) == (0, True)


def test_version_and_parameters(cli):
    assert cli("--version")[1].split() == ["glwb-dask", glwb.__version__]
    assert set(PARAMETERS) <= set(cli("parameters")[1].split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["price", "--set", "withdrawal_rate=5"], '"5%"'),
        (["price", "--set", "model"], "NAME=VALUE"),
        (["price", "--set", "g={60"], "not valid TOML"),
        (["price", "--output", "prize"], "'price'"),
        (["run", "absent.toml"], "no such file"),
        (["run", "good.toml", "bad.toml"], "bad.toml, [grid] ltc_rate"),
        (["run", "good.toml", "--set", "modle=vg"], "'model'"),
        (["run", "good.toml", "--shard", "2/2"], "I from 0"),
        (["run", "good.toml", "good.toml", "--store", "one.zarr"], "holds one sweep"),
        (["run", "good.toml", "--scheduler", "tcp://127.0.0.1:1", "--cluster", "c.toml"], "exclude each other"),
        (["run", "good.toml", "--scheduler-file", "good.toml"], "not a file written by"),
        (["run", "good.toml", "--cluster", "good.toml"], "not a cluster profile"),
        (["run", "good.toml", "--store", "good.toml/inside.zarr"], "cannot be written"),
        (["status", "absent.zarr"], "no store"),
        (["query", "absent.zarr", "--to", "out.txt"], ".csv"),
        (["inspect", "good.toml"], "--as"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_nothing(cli, tmp_path, arguments, words):
    write_sweep(tmp_path / "good.toml")
    write_sweep(tmp_path / "bad.toml", "ltc_rate = [3]")
    code, output, error = cli(*arguments)
    assert (code, output, len(error.splitlines())) == (2, "", 1)
    assert words in error
    assert {path.name for path in tmp_path.iterdir()} == {"good.toml", "bad.toml"}


def test_a_dry_run_counts_what_is_left_and_writes_nothing(cli, client, tmp_path):
    sweep = write_sweep(tmp_path / "a.toml", 'model = ["gbm", "mjd"]\nmjd_jump_mean = [-0.1, -0.2, -0.3]')
    output = cli("run", sweep, "--dry-run")[1]
    assert all(words in output for words in ("6 scenarios", "4 distinct solves", "core-hours", "store size"))
    assert not Path("results").exists()
    glwb.run(sweep, client=client, settings={"model": "gbm"})
    assert "3 scenarios in 3 distinct solves" in cli("run", sweep, "--dry-run")[1]


def test_status_groups_messages_and_query_selects(cli, client):
    glwb.run(cheap_sweep(["price", "delta"], max_age=[100, 122], c=[0, 0.03], model=["gbm", "vg"]), "s.zarr", client)
    assert json.loads(cli("status", "s.zarr", "--json")[1]) == {"pending": 0, "done": 4, "failed": 0, "infeasible": 4}
    assert "4 infeasible: entry_age 110 must be below" in cli("status", "s.zarr")[1]
    output = cli(
        "query", "s.zarr", "--where", "c=3%", "--where", "max_age=122", "--where", "model=VG", "--output", "delta"
    )[1]
    header, row = (line.split() for line in output.splitlines())
    assert (header, row[:3]) == (["max_age", "ltc_rate", "model", "delta", "status"], ["122", "0.03", "vg"])
    assert "It has 0.0, 0.03" in cli("query", "s.zarr", "--where", "c=0.04")[2]
    assert 'Add "rho" to outputs' in cli("query", "s.zarr", "--output", "rho")[2]


def test_examples_copies_the_sweeps_and_keeps_the_users_edits(cli):
    assert cli("examples", "study")[0] == 0
    Path("study/configs/slurm.toml").write_text("mine")
    assert "Kept your own" in cli("examples", "study")[1]
    assert Path("study/configs/slurm.toml").read_text() == "mine"
    assert Path("study/sweeps/fair_fees.toml").read_text() == (ROOT / "sweeps/fair_fees.toml").read_text()
    assert sorted(path.name for path in Path("study/scripts").iterdir()) == ["array.pbs", "array.slurm"]
