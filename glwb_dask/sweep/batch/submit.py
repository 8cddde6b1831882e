"""A sweep as job arrays of shards, and a merge that waits for them."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from glwb_dask.errors import InputError, RunError, listed
from glwb_dask.store.contents import Contents
from glwb_dask.store.extension import extended
from glwb_dask.store.layout import Layout
from glwb_dask.store.location import Location
from glwb_dask.store.merge import copy_results
from glwb_dask.store.writer import existing, open_writer
from glwb_dask.sweep.batch.array_scripts import Tasks, array_script, merge_script, shell_word, split_into_arrays
from glwb_dask.sweep.batch.array_status import Record, shards_folder
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.systems import SYSTEMS, QueueSilent
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.methods import as_stored
from glwb_dask.sweep.planning.resources import Needs
from glwb_dask.sweep.planning.shards import assign_shards
from glwb_dask.sweep.planning.storage import fingerprint, inputs_of, layout_of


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
        if self.profile.kind == "local":
            raise InputError("glwb submit needs a profile for slurm, sge, pbs or lsf. On this machine, use glwb run.")
        if self.location.is_remote:
            raise InputError(
                "glwb submit keeps its shards beside the store, so that must be a folder. Merge to S3 afterwards."
            )
        self.profile.check_enough_for(Needs.of(self.sweep), is_array=True)

    @property
    def folder(self) -> Path:
        return shards_folder(self.location)

    def missing_shards(self) -> list[int]:
        """Those with a scenario that neither the store nor an earlier shard has settled."""
        layout, scenarios = self._layout, self.sweep.scenarios()
        settled = np.zeros(layout.size, dtype=bool)
        for contents in filter(None, [existing(self.location, layout), *self._earlier_shards()]):
            whole = extended(contents.layout, layout)
            if all(contents.layout.holds(name, whole) for name in layout.outputs):
                settled |= contents.settled(layout)
        return np.unique(assign_shards(self.sweep, scenarios, self.parts)[~settled[scenarios]]).tolist()

    def scripts(self, shards: list[int]) -> tuple[list[tuple[Tasks, str]], str]:
        """For each array, and for the merge."""
        profile, glwb = self.profile, [self.profile.python or sys.executable, "-P", "-m", "glwb_dask"]
        prefix = shell_word(self._shard_folder) + "/"
        run = [*glwb, "run", self.sweep_file.absolute(), *(f"--set={text}" for text in self.assignments)]
        run += ["--workers", profile.workers_per_job, "--threads", profile.threads, "--wait", max(profile.wait, 1)]
        run += ["--skip-done-in", self.location.path]
        task = f'{" ".join(map(shell_word, run))} --shard "$shard"/{self.parts} --store {prefix}"$shard".zarr'
        merge = f"{' '.join(map(shell_word, [*glwb, 'merge', '--store', self.location.path]))} {prefix}*.zarr"
        if not (most := SYSTEMS[profile.kind].most_in_an_array()):
            raise InputError("this cluster allows no job arrays. Use glwb run --cluster.")
        if not SYSTEMS[profile.kind].limits_running_tasks():  # Each array waits for the one before.
            most = min(most, profile.max_jobs)
        arrays = split_into_arrays(profile.kind, shards, most)
        scripts = [(tasks, array_script(profile, at, tasks, self.folder, task)) for at, tasks in enumerate(arrays, 1)]
        return scripts, merge_script(profile, self.folder, merge)

    def prepare(self) -> list[int]:
        """Make the store, take in what earlier shards hold, and return the shards that are missing."""
        SYSTEMS[self.profile.kind].require(self.profile.kind)
        self._refuse_if_queued()
        layout, earlier = self._layout, self._earlier_shards()
        with open_writer(self.location, layout, inputs_of(self.sweep)) as writer:
            if not all(layout.holds(name, writer.layout) for name in writer.layout.outputs):
                raise InputError(
                    f"{self.location} holds more outputs than this sweep. Ask for all of them, or use another store."
                )
            copy_results([shard for shard in earlier if _fits(shard.layout, writer.layout)], writer)
        return self.missing_shards()

    def submit(self, shards: list[int], record: Record) -> None:
        """Each array waits for the one before, so that no more than max_jobs shards run at once."""
        system, (arrays, merge) = SYSTEMS[self.profile.kind], self.scripts(shards)
        record.shard_folder = self._shard_folder.name
        with self.location.writing():
            self._shard_folder.mkdir(parents=True, exist_ok=True)
            for output in self.folder.glob("*.out"):
                output.unlink()
            for log in ["merge.log", *(f"shard-{shard}.log" for shard in shards)]:
                if (self.folder / log).exists():  # It must not be taken for the reason of a later death.
                    (self.folder / log).replace(self.folder / f"{log}.previous")
            for number, (tasks, script) in enumerate(arrays, 1):
                (file := self.folder / f"array-{number}.sh").write_text(script)
                record.arrays.append((system.submit(file, record.jobs[-1:]), tasks))
                record.write(self.folder)
            (file := self.folder / "merge.sh").write_text(merge)
            record.merge = system.submit(file, record.jobs)
            record.write(self.folder)

    def _refuse_if_queued(self) -> None:
        if not (record := Record.read(self.folder)):
            return
        try:
            active = {entry.number for entry in record.queued()}
        except QueueSilent as silence:
            raise RunError(
                f"jobs {listed(record.jobs)} for {self.location} may still be queued, because {silence}. "
                "Nothing was submitted. Try again when the queue answers."
            ) from None
        if jobs := [job for job in record.jobs if job.number in active]:
            raise InputError(
                f"jobs {listed(jobs)} for {self.location} are still in the queue. "
                f"Wait, or cancel them: {' '.join(SYSTEMS[record.kind].cancellation(jobs))}"
            )

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(as_stored(self.sweep, self.location))

    @cached_property
    def _shard_folder(self) -> Path:
        """Its own for each version of the sweep and each split, whose shards hold different scenarios."""
        return self.folder / f"{fingerprint(self._layout)}-of-{self.parts}"

    def _earlier_shards(self) -> list[Contents]:
        """Those of this sweep, or of one that it extends, by the same numerics."""
        shards: list[Contents] = []
        for path in sorted(self.folder.glob("*/*.zarr")):
            try:
                shards += filter(None, [existing(Location(path), self._layout)])
            except InputError:
                if path.parent == self._shard_folder:
                    raise
        numerics = self._layout.attrs["numerics_version"]
        return [shard for shard in shards if shard.layout.attrs["numerics_version"] == numerics]


def _fits(shard: Layout, store: Layout) -> bool:
    inner = [output.inner_dims for output in shard.outputs.values()]
    return shard.outputs.keys() <= store.outputs.keys() and all(
        shard.positions_in(store, d, d).min() >= 0 for d in inner
    )
