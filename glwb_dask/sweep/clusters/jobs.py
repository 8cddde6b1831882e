"""One batch job of Dask workers, as dask-jobqueue writes, submits and cancels it."""

import getpass
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from glwb_dask.errors import InputError
from glwb_dask.sweep.clusters.profile import Profile

SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "lsf": "bsub", "sge": "qsub"}
CREDENTIAL_FILES = {"ca-file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}
_QUEUE_SECONDS = 30
# The node's address on its route to a host. Connecting a datagram socket sends nothing.
_OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)


def require_scheduler(profile: Profile) -> None:
    if not shutil.which(command := SUBMIT_COMMANDS[profile.kind]):
        raise InputError(f"{command} is not on the PATH. Run this on a login node of the {profile.kind} cluster.")


def worker_job(profile: Profile, scheduler: str, name: str, folder: Path) -> Any:
    """`folder` holds the TLS credentials, and takes the workers' logs."""
    try:
        from dask_jobqueue import lsf, pbs, sge, slurm
    except ImportError:
        raise InputError('cluster profiles need the hpc extra. Install the product as ".[hpc]".') from None

    # Workers retire before the wall time, so that Dask does not blame their tasks for the kill.
    margin = min(profile.seconds // 6, 300)
    arguments = ["--protocol", "tls", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--lifetime", f"{profile.seconds - 2 * margin}s", "--lifetime-stagger", f"{margin // 2}s"]
    # This overrides dask-jobqueue's own --nthreads: a worker runs one solve at a time, on the solve's threads.
    arguments += ["--nthreads", "1"]
    for option, file in CREDENTIAL_FILES.items():
        arguments += [f"--tls-{option}", str(folder / file)]
    # The script sends its own output to the log: a path in a directive cannot be quoted on every scheduler.
    log = shlex.quote(str(folder / f"{name}.log"))
    python = profile.python or sys.executable
    common = {
        "name": name,
        "job_name": "glwb-worker",
        "cores": profile.cores,
        "processes": profile.workers_per_job,
        "memory": profile.memory,
        "walltime": profile.walltime,
        "queue": profile.queue,
        "python": shlex.quote(python),
        "death_timeout": 60,
        "worker_extra_args": [*map(shlex.quote, arguments), _where_to_listen(profile, python, scheduler)],
        "job_script_prologue": [f"exec >>{log} 2>&1", *profile.prologue],
    }
    quiet = ["-o /dev/null", "-e /dev/null", *profile.directives]
    if profile.kind == "slurm":
        return slurm.SLURMJob(scheduler, account=profile.account, job_extra_directives=quiet, **common)
    if profile.kind == "pbs":
        return pbs.PBSJob(scheduler, account=profile.account, job_extra_directives=quiet, **common)
    if profile.kind == "lsf":
        common["walltime"] = profile.walltime.rpartition(":")[0]  # LSF counts hours and minutes.
        return lsf.LSFJob(scheduler, project=profile.account, job_extra_directives=quiet, use_stdin=True, **common)
    resources = f"h_vmem={parse_bytes(profile.memory) // profile.cores // 10**6}M"
    quiet.append(f"-pe {profile.parallel_environment} {profile.cores}")
    return sge.SGEJob(scheduler, project=profile.account, resource_spec=resources, job_extra_directives=quiet, **common)


def _where_to_listen(profile: Profile, python: str, scheduler: str) -> str:
    """As shell text. Left to itself, a Dask worker listens on every interface."""
    if profile.worker_interface:
        return shlex.join(["--interface", profile.worker_interface])
    host = scheduler.partition("://")[2].rpartition(":")[0]
    return f'--host "$({shlex.join([python, "-I", "-c", _OWN_ADDRESS, host])} || echo 127.0.0.1)"'


def queued_jobs(kind: str) -> dict[str, str] | None:
    """The user's jobs that wait or run, by id, each with the queue's own words. None if the queue does not answer."""
    user = getpass.getuser()
    command = {
        "slurm": ["squeue", "--noheader", "--all", "--user", user, "--format", "%F %T %r"],
        "pbs": ["qstat", "-u", user],
        "lsf": ["bjobs", "-w", "-u", user],
        "sge": ["qstat", "-u", user],
    }[kind]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_QUEUE_SECONDS, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "No unfinished job" not in answer.stderr:
        return None
    return parse_queue(answer.stdout)


def parse_queue(listing: str) -> dict[str, str]:
    rows = [line.split() for line in listing.splitlines() if line.strip()[:1].isdigit()]
    return {row[0].partition(".")[0]: " ".join(row[1:]) for row in rows}
