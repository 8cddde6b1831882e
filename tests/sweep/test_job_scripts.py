"""The scripts that would be submitted. PBS and LSF are tested on these, and on stand-ins for their commands."""

import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import dask
import pytest
from support import BIN, ROOT, write_sweep

import glwb_dask as glwb
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.systems import SYSTEMS
from glwb_dask.sweep.batch.worker_job import example_script
from glwb_dask.sweep.running.signals import Interruptions

AWKWARD = "my $(touch hacked) 'folder'; `touch hacked` 100%"


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=2", "#SBATCH -t 01:00:00", "#SBATCH --mem=2G"]),
        ("pbs", ["#PBS -l select=1:ncpus=2", "#PBS -l walltime=01:00:00"]),
        ("lsf", ["#BSUB -n 2", "#BSUB -W 01:00\n"]),
        ("sge", ["#$ -pe smp 2", "#$ -l h_rt=01:00:00", "#$ -l mem_free=1000M", "#$ -S /bin/bash"]),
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


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_users_own_jobqueue_settings_do_not_reach_the_script(kind):
    profile = Profile.read(ROOT / f"configs/{kind}.toml")
    usual = example_script(profile)
    theirs = {"interface": "ib0", "resource-spec": "select=1:ncpus=36", "queue": "big", "job-mem": "99G"}
    with dask.config.set({f"jobqueue.{kind}.{name}": value for name, value in theirs.items()}):
        assert example_script(profile) == usual


@pytest.mark.parametrize("command", [["run"], ["submit", "--array", 2]])
def test_a_profile_leaves_out_one_of_our_directives_and_keeps_its_own(cli, command):
    Path("c.toml").write_text('kind = "slurm"\nskip_directives = ["--mem"]\ndirectives = ["--mem-per-cpu=1G"]')
    scripts = cli(*command, write_sweep(Path("a.toml")), "--cluster", "c.toml", "--dry-run")[1]
    assert set(re.findall(r"#SBATCH (--mem.*)", scripts)) == {"--mem-per-cpu=1G"}
    assert "#SBATCH --cpus-per-task=1" in scripts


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
        **({"PBS_O_PATH": str(BIN)} if script == "array.pbs" else {"GLWB": str(BIN / "glwb")}),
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


@pytest.mark.parametrize(
    ("kind", "line", "expected"),
    [
        ("slurm", "71 N/A PENDING Priority", (None, False)),
        ("slurm", "71 3 RUNNING None", (3, True)),
        ("pbs", "71[3].head me workq glwb-shard 881 1 2 2gb 01:00 R 00:01", (3, True)),
        ("lsf", "71 me PEND normal login - glwb-shard[3] Dec 1 10:00", (3, False)),
        ("sge", "71 0.5 glwb-shard me r 12/01/2026 10:00:00 all.q@node 2 3", (3, True)),
        ("sge", "71 0.5 glwb-merge me hqw 12/01/2026 10:00:00 1", (None, False)),
    ],
)
def test_each_queues_listing_gives_the_job_its_task_and_whether_it_runs(kind, line, expected):
    assert SYSTEMS[kind].entry(line.split())[:3] == ("71", *expected)


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """Commands that note their arguments in `calls`, and then do as told."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def install(**commands):
        for name, body in commands.items():
            (folder / name).write_text(f'#!/bin/sh\necho {name} "$@" >>{tmp_path}/calls\n{body}\n')
            (folder / name).chmod(0o755)

    return install


def submit(cli, kind, shards=3):
    sweep = write_sweep(Path("a.toml"), "c = [0, 0.01, 0.02]")
    return cli("submit", sweep, "--cluster", ROOT / f"configs/{kind}.toml", "--array", shards, "--store", "s.zarr")


@pytest.mark.parametrize(
    ("kind", "commands", "waits", "index"),
    [
        ("pbs", {"qsub": "echo '7[].head'", "qstat": "echo max_array_size = 2"}, "depend=afterany:7[].head", None),
        ("lsf", {"bsub": "echo 'Job <7> is submitted'", "bparams": "echo MAX_JOB_ARRAY_SIZE = 2"}, "-w ended(7)", "1"),
    ],
)
def test_pbs_and_lsf_get_arrays_within_their_limit_that_run_the_right_shard(
    cli, stand_ins, kind, commands, waits, index
):
    stand_ins(**commands)
    assert "3 of 3 shards as jobs 7, 7" in submit(cli, kind)[1]
    assert waits in Path("calls").read_text()
    script = Path("s.zarr.shards/array-2.sh").read_text().replace("\nexec /", "\necho /").replace("exec >>", ": >>")
    environment = os.environ | ({SYSTEMS[kind].index_variable: index} if index else {})
    assert "--shard 2/3" in subprocess.check_output(["bash", "-c", script], env=environment, text=True)


def test_a_refusal_keeps_its_reason(cli, stand_ins):
    stand_ins(bsub="echo 'Bad queue name. Job not submitted.' >&2; exit 255")
    code, _, error = submit(cli, "lsf")
    assert (code, "Bad queue name" in error) == (1, True)


def test_a_job_on_another_slurm_cluster_is_looked_for_there_and_a_failed_query_is_not_an_empty_queue(cli, stand_ins):
    stand_ins(sbatch="echo '7;other'", scontrol="", squeue="echo 'Unable to contact slurm controller' >&2; exit 1")
    assert "job 7 on other" in submit(cli, "slurm")[1]
    code, _, error = submit(cli, "slurm")
    assert (code, "Unable to contact" in error, Path("calls").read_text().count("sbatch")) == (1, True, 2)
    assert "--clusters=other" in Path("calls").read_text()
    assert "3 unknown" in cli("status", "s.zarr")[1]


@pytest.mark.parametrize("command", [["run", "--dry-run"], ["run"], ["submit", "--array", 2]])
@pytest.mark.parametrize(
    ("profile", "settings", "option"),
    [
        ('memory = "250 MB"', [], "memory"),
        ("cores = 8", [], "memory"),
        ('walltime = "00:01:00"', ["--set", "method=monte_carlo", "--set", "paths=1e10"], "walltime"),
    ],
)
def test_a_profile_that_cannot_do_the_solves_is_refused_with_a_value_that_can(cli, command, profile, settings, option):
    Path("c.toml").write_text(f'kind = "slurm"\n{profile}')
    arguments = [*command, write_sweep(Path("a.toml")), "--cluster", "c.toml", *settings]
    code, _, error = cli(*arguments)
    assert (code, Path("results").exists()) == (2, False)
    advice = re.search(f'{option} = "[^"]+"', error)[0]
    Path("c.toml").write_text("\n".join(['kind = "slurm"', *[profile] * (option not in profile), advice]))
    assert cli(*arguments, "--dry-run")[::2] == (0, "")


@pytest.mark.parametrize(
    ("version", "arrays"),
    [("20.0.1", ["-J 1-4\n", "-J 1-2\n"]), ("2021.1.3", ["-J 1-6%4\n"]), ("23.06", ["-J 1-6%4\n"])],
)
def test_an_older_pbs_is_held_to_max_jobs_by_arrays_that_wait_for_each_other(cli, stand_ins, version, arrays):
    stand_ins(qsub="echo '7[].head'", qstat=f"echo pbs_version = {version}")
    sweep = write_sweep(Path("a.toml"), "c = { start = 0, stop = 0.05, count = 6 }")
    scripts = cli("submit", sweep, "--cluster", ROOT / "configs/pbs.toml", "--array", 6, "--dry-run")[1]
    assert re.findall(r"-J .*\n", scripts) == arrays


@pytest.mark.parametrize("line", ['queue = "fast@other"', 'directives = ["-q @other"]'])
def test_a_pbs_job_is_looked_for_on_the_server_of_its_queue(cli, stand_ins, line):
    listing = "7[1].other me fast glwb-shard 881 1 2 2gb 01:00 R 00:01"
    stand_ins(qsub="echo '7[].other'", qstat=f'case "$*" in *@other) echo "{listing}";; esac')
    Path("c.toml").write_text(f'kind = "pbs"\n{line}')
    cli("submit", write_sweep(Path("a.toml")), "--cluster", "c.toml", "--array", 2, "--store", "s.zarr")
    assert "1 running" in cli("status", "s.zarr")[1]

    Path("worker.sh").write_text(example_script(Profile.read(Path("c.toml"))))
    job = SYSTEMS["pbs"].submit(Path("worker.sh").absolute())
    assert [entry.number for entry in SYSTEMS["pbs"].queued([job])] == ["7"]


def test_torque_is_refused_by_name(cli, stand_ins):
    stand_ins(qsub="echo 7.head", qstat="echo 'Version: 6.1.2'")
    code, _, error = submit(cli, "pbs")
    assert (code, "this is Torque" in error) == (2, True)


def test_slurm_arrays_keep_to_max_array_tasks_and_short_jobs_ask_for_no_early_signal(cli, stand_ins):
    stand_ins(scontrol="echo MaxArraySize = 1001; echo SchedulerParameters = bf_continue,max_array_tasks=2")
    Path("c.toml").write_text('kind = "slurm"\nwalltime = "00:01:00"')
    sweep = write_sweep(Path("a.toml"), "c = [0, 0.01, 0.02]")
    scripts = cli("submit", sweep, "--cluster", "c.toml", "--array", 3, "--dry-run")[1]
    assert (re.findall(r"--array=(.*)%", scripts), "--signal" in scripts) == (["0-1", "0"], False)


def test_the_signal_of_lsfs_run_limit_stops_a_run_as_any_other_does():
    with pytest.raises(KeyboardInterrupt), Interruptions():
        signal.raise_signal(signal.SIGUSR2)
