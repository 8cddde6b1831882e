"""What became of the job arrays that were submitted for a store."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError, listed
from glwb_dask.store.contents import Contents
from glwb_dask.store.layout import PADDING_MESSAGE, Status
from glwb_dask.store.location import Location, write_durably
from glwb_dask.sweep.batch.array_scripts import Tasks, output_name
from glwb_dask.sweep.batch.logs import log_ending
from glwb_dask.sweep.batch.systems import SYSTEMS, JobId, Queued, QueueSilent

_RECORD, _MOST_REASONS = "jobs.json", 10


def shards_folder(location: Location) -> Path:
    """Shards, scripts and logs."""
    return Path(location.path + ".shards")


@dataclass
class Record:
    """The latest submission."""

    kind: str
    shard_folder: str = ""
    arrays: list[tuple[JobId, Tasks]] = field(default_factory=list)
    merge: JobId | None = None

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads((folder / _RECORD).read_text())
            arrays = [(JobId(*job), {int(at): shard for at, shard in tasks.items()}) for job, tasks in saved["arrays"]]
            return cls(saved["kind"], saved["shard_folder"], arrays, saved["merge"] and JobId(*saved["merge"]))
        return None

    def write(self, folder: Path) -> None:
        write_durably(folder / _RECORD, json.dumps(asdict(self)).encode())

    @property
    def jobs(self) -> list[JobId]:
        return [*(job for job, _ in self.arrays), *filter(None, [self.merge])]

    def queued(self) -> list[Queued]:
        return SYSTEMS[self.kind].queued(self.jobs) if self.jobs else []


@dataclass
class ArrayStatus:
    states: dict[int, str]
    """By shard: waiting, running, finished or dead; or unknown, if the queue does not answer."""
    scenarios_done: int
    merge: str
    remarks: list[str]

    @classmethod
    def of(cls, location: Location) -> "ArrayStatus | None":
        folder = shards_folder(location)
        if location.is_remote or not (record := Record.read(folder)) or not record.shard_folder:
            return None
        status = cls({}, 0, "unknown", [])
        try:  # The queue first: a shard that ends in between is then seen as finished, not as dead.
            queue = {(entry.number, entry.task): entry for entry in record.queued()}
        except QueueSilent as silence:
            queue = None
            status.remarks.append(f"The queue could not be listed, so some states are unknown: {silence}")
        for number, (job, tasks) in enumerate(record.arrays, 1):
            for index, shard in tasks.items():
                done, is_whole = _progress(folder / record.shard_folder / f"{shard}.zarr")
                entry = queue and (queue.get((job.number, index)) or queue.get((job.number, None)))
                state = (
                    "unknown"
                    if queue is None
                    else "dead"
                    if not entry
                    else "running"
                    if entry.is_running
                    else "waiting"
                )
                status.states[shard], status.scenarios_done = (
                    "finished" if is_whole else state,
                    status.scenarios_done + done,
                )
                logs = folder / f"shard-{shard}.log", folder / output_name(number, index)
                if status.states[shard] == "dead" and len(status.remarks) < _MOST_REASONS:
                    ending = log_ending(*logs) or "it left no log, so it was cancelled or could not start"
                    status.remarks.append(f"Shard {shard} is dead: {ending}")
                elif entry and not entry.is_running and not any(r.startswith("The queue says") for r in status.remarks):
                    status.remarks.append(f"The queue says of shard {shard}: {entry.words}")
        if queue is not None:
            entry = queue.get((record.merge.number, None)) if record.merge else None
            ending = log_ending(folder / "merge.log", folder / "merge.out") or "it never ran"
            status.merge = f"ended: {ending}" if not entry else "running" if entry.is_running else "waiting"
        return status

    def as_json(self) -> dict[str, Any]:
        counts = dict.fromkeys(("waiting", "running", "finished", "dead", "unknown"), 0) | Counter(self.states.values())
        return counts | {"scenarios_done": self.scenarios_done, "merge": self.merge, "remarks": self.remarks}

    def lines(self) -> list[str]:
        counts = listed(f"{count} {state}" for state, count in Counter(self.states.values()).items())
        again = ["Submitting again runs what is missing."] * ("dead" in self.states.values())
        shards = f"Shards of the job array: {counts}. They hold {self.scenarios_done:,} done scenarios."
        return [shards, *self.remarks, f"Merge: {self.merge}", *again]


def _progress(shard: Path) -> tuple[int, bool]:
    """How many scenarios a shard has settled or failed, and whether that is all of them."""
    try:
        contents = Contents(Location(shard))
        done = int((contents.status() != Status.PENDING).sum())
        done -= int((contents.messages() == PADDING_MESSAGE).sum()) if "step" in contents.layout.dims else 0
        return done, done >= contents.layout.attrs["shard"]["scenarios"]
    except InputError:
        return 0, False
