"""The script of one batch job of Dask workers, as dask-jobqueue writes it."""

import shlex
import signal
import sys
from functools import cache
from pathlib import Path
from typing import Any

import dask

from glwb_dask.errors import InputError
from glwb_dask.sweep.batch.array_scripts import grid_engine_directives, header_lines, shell_word
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.systems import SYSTEMS

CREDENTIAL_FILES = {"ca-file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}
_WORKER_SETTINGS = [
    "export DASK_DISTRIBUTED__WORKER__USE_FILE_LOCKING=False",
    # Or other users of the node could read the worker's metrics.
    "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
    # Left to Dask, freed memory goes straight back to the system, which takes a quarter of a book's time.
    f"export MALLOC_TRIM_THRESHOLD_={2**26} MALLOC_MMAP_THRESHOLD_={2**25}",
]
# The node's address on its route to a host. Connecting a datagram socket sends nothing.
_OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)


@cache
def _jobqueue() -> Any:
    """Importing it installs a handler that turns Ctrl-C into a successful exit."""
    ours = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError('cluster profiles need the hpc extra. Install the product as ".[hpc]".') from None
    finally:
        if signal.getsignal(signal.SIGINT) is not ours:
            signal.signal(signal.SIGINT, ours)
    return dask_jobqueue


def example_script(profile: Profile) -> str:
    folder = Path(profile.shared_folder).expanduser().absolute() / "RUN"
    return worker_script(profile, "tls://SCHEDULER:PORT", "glwb-JOB", folder)


def worker_script(profile: Profile, scheduler: str, name: str, folder: Path) -> str:
    """`folder` holds the TLS credentials. It takes the workers' log, and the scheduler's own messages."""
    library, margin = _jobqueue(), profile.retiring_margin
    arguments = ["--protocol", "tls", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--lifetime", f"{profile.seconds - 2 * margin}s", "--lifetime-stagger", f"{margin // 2}s"]
    # This overrides dask-jobqueue's own --nthreads: a worker runs one solve at a time, on the solve's threads.
    arguments += ["--nthreads", "1"]
    for option, file in CREDENTIAL_FILES.items():
        arguments += [f"--tls-{option}", str(folder / file)]
    python = profile.python or sys.executable
    start = [f"exec >>{shell_word(folder / f'{name}.log')} 2>&1", f"cd {shell_word(Path.cwd())}"]
    common = {
        "name": name,
        "job_name": "glwb-worker",
        "cores": profile.cores,
        "processes": profile.workers_per_job,
        "memory": profile.memory,
        "walltime": profile.walltime,
        "queue": profile.queue,
        "python": shell_word(python),
        "death_timeout": 60,
        "worker_extra_args": [*map(shell_word, arguments), _where_to_listen(profile, python, scheduler)],
        "job_script_prologue": [*start, *_WORKER_SETTINGS, *profile.prologue],
    }
    own = {"pbs": ["-j oe"], "sge": grid_engine_directives(profile, profile.cores)}.get(profile.kind, [])
    common["job_extra_directives"] = [*own, f"-o {name}.out"]
    if profile.kind == "lsf":  # It counts hours and minutes.
        common |= {"walltime": profile.walltime.rpartition(":")[0], "use_stdin": True}
    common["account" if profile.kind in ("slurm", "pbs") else "project"] = profile.account
    # Whatever the profile leaves unsaid would come from the user's jobqueue.yaml.
    with dask.config.set(jobqueue=dask.config.merge(*dask.config.defaults)["jobqueue"]):
        job = getattr(getattr(library, profile.kind), f"{profile.kind.upper()}Job")(scheduler, **common)
    prefix = SYSTEMS[profile.kind].directive
    directives = [line.removeprefix(prefix).strip() for line in job.job_header.splitlines() if line.strip()]
    job.job_header = "\n".join(header_lines(profile, directives))
    return str(job.job_script())


def _where_to_listen(profile: Profile, python: str, scheduler: str) -> str:
    """As shell text. Left to itself, a Dask worker listens on every interface."""
    if profile.worker_interface:
        return shlex.join(["--interface", profile.worker_interface])
    host = scheduler.partition("://")[2].rpartition(":")[0]
    return f'--host "$({shlex.join([python, "-I", "-c", _OWN_ADDRESS, host])} || echo 127.0.0.1)"'
