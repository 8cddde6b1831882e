"""The scripts that would be submitted. For PBS, LSF and SGE this is all that is tested."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest
from support import BIN, ROOT, write_sweep

import glwb_dask as glwb
from glwb_dask.sweep.clusters.fleet import example_script
from glwb_dask.sweep.clusters.jobs import parse_queue
from glwb_dask.sweep.clusters.profile import Profile

AWKWARD = "my $(touch hacked) 'folder'; `touch hacked` 100%"


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=2", "#SBATCH -t 01:00:00", "#SBATCH --mem=2G"]),
        ("pbs", ["#PBS -l select=1:ncpus=2", "#PBS -l walltime=01:00:00"]),
        ("lsf", ["#BSUB -n 2", "#BSUB -W 01:00\n"]),
        ("sge", ["#$ -pe smp 2", "#$ -l h_rt=01:00:00", "#$ -l h_vmem=1000M"]),
    ],
)
def test_each_shipped_profile_gives_a_script_with_tls_and_early_retirement(cli, tmp_path, kind, directives):
    code, script, _ = cli(
        "run", write_sweep(tmp_path / "a.toml"), "--cluster", ROOT / f"configs/{kind}.toml", "--dry-run"
    )
    assert code == 0
    for words in [*directives, "--nworkers 2", "--tls-key", "--lifetime 3000s", "--dashboard-address 127.0.0.1:0"]:
        assert words in script
    assert not Path("results").exists()


def test_paths_in_a_worker_script_stay_text():
    script = example_script(
        Profile(kind="pbs", python=f"/{AWKWARD}/python", shared_folder=f"/{AWKWARD}", worker_interface="ib0")
    )
    words = shlex.split(script.splitlines()[-1])
    assert (words[0], words[words.index("--tls-key") + 1]) == (f"/{AWKWARD}/python", f"/{AWKWARD}/RUN/key.pem")
    assert words[words.index("--interface") + 1] == "ib0"


def test_an_array_script_runs_its_shard_whatever_the_paths(cli, tmp_path):
    (folder := tmp_path / AWKWARD).mkdir()
    sweep, store = write_sweep(folder / "a\nb.toml"), folder / "s.zarr"
    arguments = [
        "--cluster",
        ROOT / "configs/slurm.toml",
        "--array",
        2,
        "--store",
        store,
        "--set",
        "g=3 %",
        "--dry-run",
    ]
    _, array, merge = cli("submit", sweep, *arguments)[1].split("#!/usr/bin/env bash")
    assert "#SBATCH --array=0-1%4" in array
    (folder / "s.zarr.shards").mkdir()
    for script, code in ((array, 0), (merge, 1)):
        assert subprocess.run(["bash", "-c", script], env=os.environ | {"SLURM_ARRAY_TASK_ID": "1"}).returncode == code
    results = glwb.open_results(store)
    assert (sorted(results.status.values), results.attrs["base"]["withdrawal_rate"]) == ([0, 1], 0.03)
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.slow
@pytest.mark.parametrize("script", ["array.slurm", "array.pbs"])
def test_the_example_array_scripts_run_a_shard(tmp_path, script):
    variables = {
        "SLURM_ARRAY_TASK_ID": "0",
        "PBS_ARRAY_INDEX": "0",
        "PBS_O_WORKDIR": str(tmp_path),
        "GLWB": str(BIN / "glwb"),
    }
    variables |= {"SWEEP": str(write_sweep(tmp_path / "a b.toml")), "SHARDS": "shards"}
    subprocess.run(
        ["bash", ROOT / "scripts" / script, variables["SWEEP"], "shards"], env=os.environ | variables, check=True
    )
    assert int(glwb.open_results("shards/0.zarr").status.sum()) == 1


def test_an_unquoted_wall_time_is_understood(tmp_path):
    (tmp_path / "c.toml").write_text('kind = "slurm"\nwalltime = 12:00:00')
    assert Profile.read(tmp_path / "c.toml").walltime == "12:00:00"
    assert Profile(kind="slurm", walltime="2-01:30:00").walltime == "49:30:00"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('queue = "a\\nrm -rf x"', "queue"),
        ('directives = ["a\\nb"]', "one line"),
        ("walltime = 60", "HH:MM:SS"),
        ('memory = "4"', "4 GB"),
        ("max_job = 3", "'max_jobs'"),
        ("cores = 2\nthreads = 4", "do not fit"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, line, words):
    (tmp_path / "c.toml").write_text(f'kind = "slurm"\n{line}')
    with pytest.raises(glwb.InputError, match=words):
        Profile.read(tmp_path / "c.toml").with_choices(None, None, None)


def test_each_queues_listing_gives_job_ids():
    listings = [
        "71 PENDING Priority",
        "Job ID  User\n------ ----\n71.head me workq",
        "JOBID USER\n71 me PEND",
        "job-ID\n  71 0.5 qw",
    ]
    assert [list(parse_queue(listing)) for listing in listings] == [["71"]] * 4
