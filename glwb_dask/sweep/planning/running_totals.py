"""Totals that grow as pieces of a book come in, in any order, and that can be saved half done."""

import io
import json
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from glwb_dask.arrays import Floats, half_width
from glwb_dask.store.layout import Status
from glwb_dask.store.writer import Results
from glwb_dask.valuation.outputs import LEFT_OUT, NOT_STORED, PARTS_OF, PROJECTED_ERROR, PROJECTED_ERROR_PARTS, STORED

_BITS_KEPT = 42
"""Below a total's usual size. Each piece is rounded there, so that sums are exact and their order does not matter."""
Combine = Callable[[Floats, Floats], Floats]


@dataclass
class _Total:
    sums: dict[str, Floats] = field(default_factory=dict)
    pieces: set[int] = field(default_factory=set)
    reason: tuple[int, str] | None = None
    """The first piece that left a policy out, and why."""
    failure: str = ""


def finished_total(sums: Mapping[str, Floats], reason: str, may_lack_policies: bool) -> Results:
    """For one cell. `reason` is why some policy was left out, if any was."""
    left_out = int(sums[LEFT_OUT].item())
    message = f"this total lacks {left_out:,} of its policies. For one: {reason}" if left_out else ""
    errors = {
        name: parts for name, parts in (PARTS_OF | {PROJECTED_ERROR: PROJECTED_ERROR_PARTS}).items() if parts in sums
    }
    sums = {**sums, **{name: half_width(sums[parts].reshape(len(sums[name]), -1)) for name, parts in errors.items()}}
    sums = {name: values for name, values in sums.items() if name in STORED}
    if left_out and not may_lack_policies:
        sums = {name: values for name, values in sums.items() if not STORED[name].adds_up}
    status = Results.without_values(1, Status.INFEASIBLE if left_out else Status.DONE, message)
    return Results(status.status, status.messages, {name: values[None] for name, values in sums.items()})


class RunningTotals:
    """By cell of the store. `identity` tells which saved totals are of the same pieces and cells."""

    def __init__(self, identity: str, not_summed: Mapping[str, Combine], may_lack_policies: bool) -> None:
        self._may_lack_policies = may_lack_policies
        self._identity = identity
        self._not_summed = not_summed
        self._totals: dict[int, _Total] = {}

    def has(self, cell: int, piece: int) -> bool:
        return cell in self._totals and piece in self._totals[cell].pieces

    def add(self, cell: int, piece: int, values: Mapping[str, Floats], reason: str, money: float, count: float) -> None:
        """`money` and `count` are the usual sizes of this cell's totals."""
        total = self._totals.setdefault(cell, _Total())
        total.pieces.add(piece)
        if reason:
            total.reason = min(total.reason or (piece, reason), (piece, reason))
        for name, own in values.items():
            if name not in self._not_summed:
                step = 2.0 ** (np.frexp(money if (STORED | NOT_STORED)[name].is_money else count)[1] - _BITS_KEPT)
                own = np.rint(own / step) * step + 0.0
            combine = self._not_summed.get(name, np.add)
            total.sums[name] = combine(total.sums[name], own) if name in total.sums else own

    def fail(self, cell: int, message: str) -> None:
        total = self._totals.setdefault(cell, _Total())
        total.failure = total.failure or message

    def finish(self, cell: int) -> Results:
        """Once no piece is awaited. A total that failed is kept, so that the next run repeats only what it lacks."""
        if failure := self._totals[cell].failure:
            return Results.without_values(1, Status.FAILED, failure)
        total = self._totals.pop(cell)
        return finished_total(total.sums, total.reason[1] if total.reason else "", self._may_lack_policies)

    def saved(self) -> bytes:
        if not self._totals:
            return b""
        arrays = {f"{cell} {name}": sums for cell, own in self._totals.items() for name, sums in own.sums.items()}
        cells = {cell: [sorted(own.pieces), own.reason, list(own.sums)] for cell, own in self._totals.items()}
        contents = np.frombuffer(json.dumps([self._identity, cells]).encode(), np.uint8)
        np.savez(content := io.BytesIO(), contents=contents, allow_pickle=False, **arrays)
        return content.getvalue()

    def restore(self, content: bytes, is_wanted: Callable[[int], bool]) -> None:
        """Totals that are damaged, or of another run, are computed again."""
        with suppress(zipfile.BadZipFile, ValueError, KeyError, EOFError), np.load(io.BytesIO(content)) as arrays:
            identity, cells = json.loads(arrays["contents"].tobytes())
            self._totals = {
                int(cell): _Total(
                    {name: arrays[f"{cell} {name}"] for name in names}, set(pieces), reason and (*reason,)
                )
                for cell, (pieces, reason, names) in cells.items()
                if identity == self._identity and is_wanted(int(cell))
            }
