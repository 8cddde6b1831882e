"""The scripts of a job array and of its merge."""

import math
import shlex
from itertools import groupby
from pathlib import Path

from dask.utils import parse_bytes

from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.systems import SYSTEMS

Tasks = dict[int, int]
"""The shard that each index of an array runs."""


def split_into_arrays(kind: str, shards: list[int], most: int) -> list[Tasks]:
    """Slurm limits the highest index and takes any set of them. The others limit the count, and take a range."""
    if kind == "slurm":
        return [{shard % most: shard for shard in run} for _, run in groupby(shards, lambda shard: shard // most)]
    return [dict(enumerate(shards[start : start + most], 1)) for start in range(0, len(shards), most)]


def output_name(array: int, index: int | str) -> str:
    """The file for the scheduler's own messages about a task."""
    return f"array-{array}.{index}.out"


def array_script(profile: Profile, number: int, tasks: Tasks, folder: Path, command: str) -> str:
    """`command` is shell text, in which $shard is the task's shard."""
    count, most = len(tasks), profile.max_jobs
    name, index = "glwb-shard", {"slurm": "%a", "sge": "$TASK_ID", "pbs": "^array_index^", "lsf": "%I"}[profile.kind]
    if profile.kind == "slurm":
        extra = [f"--array={_ranges(list(tasks))}%{most}"]
        if profile.is_warned_by_slurm:  # The signal makes the task flush its results.
            extra.append("--signal=B:TERM@20")
    elif profile.kind == "sge":
        extra = [f"-t 1-{count}", f"-tc {most}"]
    elif profile.kind == "pbs":  # It has no array of one.
        limit = f"%{most}" if count > most else ""
        extra, index = ([f"-J 1-{count}{limit}", "-r y"], index) if count > 1 else ([], "1")
    else:
        name, extra = f'"{name}[1-{count}]%{most}"', []
    variable, offsets = f"${{{SYSTEMS[profile.kind].index_variable}:-1}}", {s - at for at, s in tasks.items()}
    if len(offsets) == 1:
        choice = [f"shard=$(({variable} + {offsets.pop()}))"]
    else:
        choice = [f"shards=(- {' '.join(map(str, tasks.values()))})", f"shard=${{shards[{variable}]}}"]
    directives = _directives(profile, name, profile.cores, output_name(number, index)) + extra
    return _script(profile, directives, choice, f'{shell_word(folder)}/shard-"$shard".log', command)


def merge_script(profile: Profile, folder: Path, command: str) -> str:
    directives = _directives(profile, "glwb-merge", 1, "merge.out")
    return _script(profile, directives, [], shell_word(folder / "merge.log"), command)


def grid_engine_directives(profile: Profile, cores: int) -> list[str]:
    """Without -S, a queue may run the script in csh. h_vmem would limit virtual memory, four times what is used."""
    memory = f"-l mem_free={parse_bytes(profile.memory) // cores // 10**6}M"
    return ["-S /bin/bash", memory, *[f"-pe {profile.parallel_environment} {cores}"] * (cores > 1)]


def _directives(profile: Profile, name: str, cores: int, output: str) -> list[str]:
    megabytes, time = parse_bytes(profile.memory) // 2**20, profile.walltime
    if profile.kind == "slurm":
        own = [f"--job-name={name}", f"--cpus-per-task={cores}", "--ntasks=1", f"--time={time}", f"--mem={megabytes}M"]
        own, queue, account = [*own, f"--output={output}"], "--partition=", "--account="
    elif profile.kind == "sge":
        own = [f"-N {name}", *grid_engine_directives(profile, cores), f"-l h_rt={time}", "-cwd", "-j y", f"-o {output}"]
        queue, account = "-q ", "-P "
    elif profile.kind == "pbs":
        own = [f"-N {name}", f"-l select=1:ncpus={cores}:mem={megabytes}mb", f"-l walltime={time}", "-j oe"]
        own, queue, account = [*own, f"-o {output}"], "-q ", "-A "
    else:
        own = [f"-J {name}", f"-n {cores}", '-R "span[hosts=1]"', f"-M {megabytes}MB"]
        own, queue, account = [*own, f"-W {math.ceil(profile.seconds / 60)}", f"-o {output}"], "-q ", "-P "
    return own + [flag + value for flag, value in ((queue, profile.queue), (account, profile.account)) if value]


def header_lines(profile: Profile, directives: list[str]) -> list[str]:
    """Ours that the profile does not skip, and then its own."""
    kept = [line for line in directives if not profile.skips(line)]
    return [f"{SYSTEMS[profile.kind].directive} {line}" for line in kept + profile.directives]


def _script(profile: Profile, directives: list[str], choice: list[str], log: str, command: str) -> str:
    header = header_lines(profile, directives)
    start = [*choice, f"exec >>{log} 2>&1", f"cd {shell_word(Path.cwd())} || exit"]
    return "\n".join(["#!/usr/bin/env bash", *header, "", *start, *profile.prologue, f"exec {command}", ""])


def shell_word(text: object) -> str:
    """Quoted, and on one line: Grid Engine takes any line that starts with #$ for a directive, even within quotes."""
    return shlex.quote(str(text)).replace("\n", "'$'\\n''")


def _ranges(numbers: list[int]) -> str:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
