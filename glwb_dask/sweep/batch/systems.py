"""The commands of Slurm, Grid Engine, PBS and LSF: submit, list and cancel."""

import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

from glwb_dask.errors import InputError, RunError

_ANSWER_SECONDS = 15
_SUBMIT_SECONDS = 120


class JobId(NamedTuple):
    number: str
    cluster: str = ""
    """Slurm's cluster or PBS's server, if it is not the default one."""
    in_full: str = ""
    """As PBS wants it back."""

    def __str__(self) -> str:
        return self.number + (f" on {self.cluster}" if self.cluster else "")


class Queued(NamedTuple):
    """A job, or one task of an array, that waits or runs."""

    number: str
    task: int | None
    is_running: bool
    words: str


class QueueSilent(RunError):
    """The queue could not be listed, which says nothing about what is in it."""


class BatchSystem:
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    directive: ClassVar[str]
    index_variable: ClassVar[str]

    def require(self, kind: str) -> None:
        if not shutil.which(self.submit_command):
            raise InputError(
                f"{self.submit_command} is not on the PATH. Run this on a login node of the {kind} cluster."
            )

    def submit(self, script: Path, after: Sequence[JobId] = ()) -> JobId:
        """From the script's folder, where the scheduler's own output goes. A path cannot be quoted in a directive."""
        command = [self.submit_command, *self._submit_options(script.name, after)]
        answer = call(command, _SUBMIT_SECONDS, script.parent, script.read_text())
        if answer.returncode or not (job := self._job_in(answer.stdout)):
            raise RunError(f"{self.submit_command} refused {script}: {_words(answer)}")
        return job

    def cancellation(self, jobs: Sequence[JobId]) -> list[str]:
        return [self.cancel_command, *(job.in_full or job.number for job in jobs)]

    def cancel(self, jobs: Sequence[JobId]) -> None:
        if jobs:
            call(self.cancellation(jobs), _ANSWER_SECONDS)

    def queued(self, jobs: Sequence[JobId]) -> list[Queued]:
        """Those of `jobs` that wait or run."""
        answer = call(self._listing(getpass.getuser(), jobs), _ANSWER_SECONDS)
        if answer.returncode and "No unfinished job" not in answer.stderr:
            raise QueueSilent(f"{answer.args[0]} failed: {_words(answer)}")
        rows = [line.split() for line in answer.stdout.splitlines() if line.strip()[:1].isdigit()]
        numbers = {job.number for job in jobs}
        return [entry for entry in map(self.entry, rows) if entry.number in numbers]

    def most_in_an_array(self) -> int:
        """The site's limit if it tells, and otherwise the scheduler's default."""
        raise NotImplementedError

    def limits_running_tasks(self) -> bool:
        """Whether an array can say how many of its tasks may run at once."""
        return True

    def entry(self, row: list[str]) -> Queued:
        """A line of the listing."""
        raise NotImplementedError

    def _submit_options(self, script: str, after: Sequence[JobId]) -> list[str]:
        raise NotImplementedError

    def _listing(self, user: str, jobs: Sequence[JobId]) -> list[str]:
        raise NotImplementedError

    def _job_in(self, output: str) -> JobId | None:
        raise NotImplementedError


class Slurm(BatchSystem):
    submit_command, cancel_command, directive, index_variable = "sbatch", "scancel", "#SBATCH", "SLURM_ARRAY_TASK_ID"

    def cancellation(self, jobs: Sequence[JobId]) -> list[str]:
        return [*super().cancellation(jobs), *self._clusters(jobs)]

    def most_in_an_array(self) -> int:
        """MaxArraySize bounds the indices, and max_array_tasks their number."""
        config = call(["scontrol", "show", "config"], _ANSWER_SECONDS).stdout
        sizes = re.findall(r"MaxArraySize\s*=\s*(\d+)", config) or ["1001"]
        return min(map(int, sizes + re.findall(r"max_array_tasks=(\d+)", config)))

    def entry(self, row: list[str]) -> Queued:
        number, task, *words = row
        return Queued(number, int(task) if task.isdigit() else None, words[:1] != ["PENDING"], " ".join(words))

    def _submit_options(self, script: str, after: Sequence[JobId]) -> list[str]:
        return ["--parsable", *[f"--dependency=afterany:{':'.join(j.number for j in after)}"] * bool(after), script]

    def _listing(self, user: str, jobs: Sequence[JobId]) -> list[str]:
        options = ["--noheader", "--all", "--array", "--user", user, "--format", "%F %K %T %r"]
        return ["squeue", *options, *self._clusters(jobs)]

    def _job_in(self, output: str) -> JobId | None:
        match = re.search(r"^(\d+)(?:;(\S+))?\s*$", output, re.MULTILINE)
        return JobId(match[1], match[2] or "") if match else None

    def _clusters(self, jobs: Sequence[JobId]) -> list[str]:
        names = sorted({job.cluster for job in jobs} - {""})
        return [f"--clusters={','.join(names)}"] * bool(names)


class GridEngine(BatchSystem):
    submit_command, cancel_command, directive, index_variable = "qsub", "qdel", "#$", "SGE_TASK_ID"

    def most_in_an_array(self) -> int:
        return _configured(["qconf", "-sconf"], r"max_aj_tasks\s+([1-9]\d*)", 75_000)

    def entry(self, row: list[str]) -> Queued:
        state = row[4] if len(row) > 4 else "?"
        rest = [word for word in row[7:] if "@" not in word]  # The slots, and the task if there is one.
        words = f"{state} (in error: see qstat -j {row[0]})" if "E" in state else state
        return Queued(row[0], int(rest[-1]) if len(rest) > 1 and rest[-1].isdigit() else None, "q" not in state, words)

    def _submit_options(self, script: str, after: Sequence[JobId]) -> list[str]:
        return ["-terse", *["-hold_jid", ",".join(job.number for job in after)] * bool(after), script]

    def _listing(self, user: str, jobs: Sequence[JobId]) -> list[str]:
        return ["qstat", "-u", user, "-g", "d"]

    def _job_in(self, output: str) -> JobId | None:
        match = re.search(r"^(?:Your job\S* )?(\d+)", output, re.MULTILINE)
        return JobId(match[1]) if match else None


class Pbs(BatchSystem):
    submit_command, cancel_command, directive, index_variable = "qsub", "qdel", "#PBS", "PBS_ARRAY_INDEX"

    def require(self, kind: str) -> None:
        super().require(kind)
        if re.match(r"\s*version:", self._version(), re.IGNORECASE):
            raise InputError(
                'this is Torque, and kind = "pbs" is for OpenPBS and PBS Professional. '
                "Submit `glwb run --shard I/N` as its array jobs by hand, and merge the shards."
            )

    def submit(self, script: Path, after: Sequence[JobId] = ()) -> JobId:
        """A queue like a@b is on the server b, and no other server lists its jobs."""
        job = super().submit(script, after)
        queues = re.findall(r"^#PBS\b.*\s-q\s*(\S+)", script.read_text(), re.MULTILINE)
        return job._replace(cluster=queues[-1].partition("@")[2]) if queues else job

    def limits_running_tasks(self) -> bool:
        """From OpenPBS 22 and PBS Professional 2021."""
        match = re.search(r"pbs_version\s*=\s*(\d+)", self._version())
        return bool(match) and (22 <= int(match[1]) < 2000 or int(match[1]) >= 2021)  # type: ignore[index]

    def _version(self) -> str:
        answer = call(["qstat", "--version"], _ANSWER_SECONDS)
        return answer.stdout or answer.stderr

    def most_in_an_array(self) -> int:
        return _configured(["qstat", "-Bf"], r"max_array_size\s*=\s*(\d+)", 10_000)

    def queued(self, jobs: Sequence[JobId]) -> list[Queued]:
        return [entry for entry in super().queued(jobs) if entry.words not in ("X", "F", "C", "B")]

    def entry(self, row: list[str]) -> Queued:
        number, task = re.match(r"(\d+)(?:\[(\d+)\])?", row[0]).groups()  # type: ignore[union-attr]
        state = next((word for word in reversed(row) if re.fullmatch("[A-Z]", word)), "?")
        return Queued(number, int(task) if task else None, state in "RE", state)

    def _submit_options(self, script: str, after: Sequence[JobId]) -> list[str]:
        return [*["-W", f"depend=afterany:{':'.join(job.in_full for job in after)}"] * bool(after), script]

    def _listing(self, user: str, jobs: Sequence[JobId]) -> list[str]:
        return ["qstat", "-t", "-w", "-u", user, *sorted({f"@{job.cluster}" for job in jobs if job.cluster})]

    def _job_in(self, output: str) -> JobId | None:
        match = re.search(r"^(\d+)\S*", output, re.MULTILINE)
        return JobId(match[1], in_full=match[0]) if match else None


class Lsf(BatchSystem):
    submit_command, cancel_command, directive, index_variable = "bsub", "bkill", "#BSUB", "LSB_JOBINDEX"

    def most_in_an_array(self) -> int:
        return _configured(["bparams", "-a"], r"MAX_JOB_ARRAY_SIZE\s*=\s*(\d+)", 1000)

    def entry(self, row: list[str]) -> Queued:
        task, state = re.search(r"\[(\d+)\]", " ".join(row)), row[2] if len(row) > 2 else "?"
        return Queued(row[0], int(task[1]) if task else None, state == "RUN", state)

    def _submit_options(self, script: str, after: Sequence[JobId]) -> list[str]:
        """bsub reads directives only from a script on its standard input."""
        return ["-w", " && ".join(f"ended({job.number})" for job in after)] * bool(after)

    def _listing(self, user: str, jobs: Sequence[JobId]) -> list[str]:
        return ["bjobs", "-w", "-u", user]

    def _job_in(self, output: str) -> JobId | None:
        match = re.search(r"Job <(\d+)>", output)
        return JobId(match[1]) if match else None


SYSTEMS: dict[str, BatchSystem] = {"slurm": Slurm(), "sge": GridEngine(), "pbs": Pbs(), "lsf": Lsf()}


def clean_environment() -> dict[str, str]:
    """Without the user's defaults for listing and cancelling, which would hide jobs."""
    hiding = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_FORMAT")
    return {name: value for name, value in os.environ.items() if not name.startswith(hiding)}


def call(
    command: list[str], seconds: float, folder: Path | None = None, script: str = ""
) -> "subprocess.CompletedProcess[str]":
    """In a session of its own, so that Ctrl-C cannot cut a submission off from the id that it returns."""
    try:
        return subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=clean_environment(),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            start_new_session=True,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = getattr(error, "strerror", None) or f"no answer in {seconds} s"
        return subprocess.CompletedProcess(command, 1, "", reason)


def _words(answer: "subprocess.CompletedProcess[str]") -> str:
    return " ".join(f"{answer.stderr} {answer.stdout}".split())[:500] or f"exit code {answer.returncode}"


def _configured(command: list[str], pattern: str, default: int) -> int:
    match = re.search(pattern, call(command, _ANSWER_SECONDS).stdout)
    return int(match[1]) if match else default
