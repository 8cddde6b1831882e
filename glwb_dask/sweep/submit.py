"""A sweep as a Slurm job array of shards, and a merge that waits for it."""

import hashlib
import json
import shlex
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
from dask.utils import parse_bytes

from glwb_dask.errors import InputError, RunError
from glwb_dask.store.contents import Contents
from glwb_dask.store.extension import extended
from glwb_dask.store.layout import Layout
from glwb_dask.store.location import Location
from glwb_dask.store.merge import copy_results
from glwb_dask.store.writer import existing, open_writer
from glwb_dask.sweep.clusters.jobs import queued_jobs, require_scheduler
from glwb_dask.sweep.clusters.profile import Profile
from glwb_dask.sweep.definition import Sweep
from glwb_dask.sweep.shards import assign_shards
from glwb_dask.sweep.storage import inputs_of, layout_of


@dataclass(frozen=True)
class Submission:
    sweep: Sweep
    sweep_file: Path
    assignments: list[str]
    """The --set arguments."""
    profile: Profile
    parts: int
    location: Location

    def __post_init__(self) -> None:
        if self.profile.kind != "slurm":
            raise InputError(
                f"glwb submit needs a Slurm profile, not {self.profile.kind}. Elsewhere, run `glwb run --shard` "
                "in your own job array: scripts/array.pbs shows how."
            )
        if self.location.is_remote:
            raise InputError(
                "glwb submit keeps its shards beside the store, so that must be a folder. Merge to S3 afterwards."
            )

    @property
    def folder(self) -> Path:
        """Shards, scripts and logs."""
        return Path(self.location.path + ".shards")

    def missing_shards(self) -> list[int]:
        """Those with a scenario that neither the store nor an earlier shard has settled."""
        layout, scenarios = self._layout, self.sweep.scenarios()
        settled = np.zeros(layout.size, dtype=bool)
        for contents in filter(None, [existing(self.location, layout), *self._earlier_shards()]):
            whole = extended(contents.layout, layout)
            if all(contents.layout.holds(name, whole) for name in layout.outputs):
                settled |= contents.settled(layout)
        return np.unique(assign_shards(self.sweep, scenarios, self.parts)[~settled[scenarios]]).tolist()

    def scripts(self, shards: list[int]) -> tuple[str, str]:
        """For the array and for the merge."""
        profile, glwb = self.profile, [self.profile.python or sys.executable, "-P", "-m", "glwb_dask"]
        prefix = shlex.quote(str(self._shard_folder)) + "/"
        run = [*glwb, "run", str(self.sweep_file.absolute()), *(f"--set={text}" for text in self.assignments)]
        run += ["--workers", str(profile.workers_per_job), "--threads", str(profile.threads)]
        run += ["--skip-done-in", self.location.path]
        task = (
            f'{shlex.join(run)} --shard "$SLURM_ARRAY_TASK_ID"/{self.parts} --store {prefix}"$SLURM_ARRAY_TASK_ID".zarr'
        )
        merge = f"{shlex.join([*glwb, 'merge', '--store', self.location.path])} {prefix}*.zarr"
        # The signal comes before the wall time, and makes the task flush its results.
        array = [
            f"--array={_ranges(shards)}%{profile.max_jobs}",
            f"--cpus-per-task={profile.cores}",
            "--signal=B:TERM@20",
        ]
        return (
            self._script("glwb-shard", array, 'shard-"$SLURM_ARRAY_TASK_ID".log', task),
            self._script("glwb-merge", ["--cpus-per-task=1"], "merge.log", merge),
        )

    def submit(self) -> tuple[list[int], list[str]]:
        """Returns the shards submitted, and the ids of the array and the merge."""
        require_scheduler(self.profile)
        record = self.folder / "jobs.txt"
        if record.exists() and (active := set(record.read_text().split()) & set(queued_jobs("slurm") or {})):
            raise InputError(
                f"jobs {', '.join(sorted(active))} for {self.location} are still in the queue. Wait, or scancel them."
            )
        layout, earlier = self._layout, self._earlier_shards()
        with open_writer(self.location, layout, inputs_of(self.sweep)) as writer:
            if not all(layout.holds(name, writer.layout) for name in writer.layout.outputs):
                raise InputError(
                    f"{self.location} holds more outputs than this sweep. Ask for all of them, or use another store."
                )
            copy_results([shard for shard in earlier if _fits(shard.layout, writer.layout)], writer)
        if not (shards := self.missing_shards()):
            return [], []
        self._shard_folder.mkdir(parents=True, exist_ok=True)
        ids: list[str] = []
        for name, script in zip(("array.sh", "merge.sh"), self.scripts(shards), strict=True):
            (self.folder / name).write_text(script)
            waits = [f"--dependency=afterany:{ids[0]}"] if ids else []
            answer = subprocess.run(
                ["sbatch", "--parsable", *waits, str(self.folder / name)], capture_output=True, text=True
            )
            if answer.returncode:
                raise RunError(f"sbatch refused {self.folder / name}: {' '.join(answer.stderr.split())}")
            ids.append(answer.stdout.split()[-1].partition(";")[0])
            record.write_text(" ".join(ids))
        return shards, ids

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self.sweep)

    @cached_property
    def _shard_folder(self) -> Path:
        """Its own for each version of the sweep and each split, whose shards hold different scenarios."""
        layout = self._layout
        labels = {name: coordinate.values.tolist() for name, coordinate in layout.coords.items()}
        described = json.dumps([layout.attrs["base"], layout.attrs["numerics_version"], list(layout.outputs), labels])
        return self.folder / f"{hashlib.sha256(described.encode()).hexdigest()[:10]}-of-{self.parts}"

    def _earlier_shards(self) -> list[Contents]:
        """Those of this sweep, or of one that it extends."""
        shards: list[Contents] = []
        for path in sorted(self.folder.glob("*/*.zarr")):
            try:
                shards += filter(None, [existing(Location(path), self._layout)])
            except InputError:
                if path.parent == self._shard_folder:
                    raise
        return shards

    def _script(self, name: str, directives: list[str], log: str, command: str) -> str:
        profile = self.profile
        directives = [
            f"--job-name={name}",
            *directives,
            "--ntasks=1",
            f"--time={profile.walltime}",
            "--output=/dev/null",
        ]
        directives += [f"--mem={parse_bytes(profile.memory) // 2**20}M"]
        directives += [
            f"--{key}={value}" for key, value in (("partition", profile.queue), ("account", profile.account)) if value
        ]
        lines = ["#!/usr/bin/env bash", *(f"#SBATCH {line}" for line in directives + profile.directives), ""]
        lines += [f"exec >>{shlex.quote(str(self.folder))}/{log} 2>&1", f"cd {shlex.quote(str(Path.cwd()))} || exit"]
        return "\n".join([*lines, *profile.prologue, f"exec {command}", ""])


def _fits(shard: Layout, store: Layout) -> bool:
    inner = [output.inner_dims for output in shard.outputs.values()]
    return shard.outputs.keys() <= store.outputs.keys() and all(
        shard.positions_in(store, d, d).min() >= 0 for d in inner
    )


def _ranges(numbers: list[int]) -> str:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
