"""`{ start, stop, step }` and `{ start, stop, count }`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from glwb_dask.errors import InputError, located
from glwb_dask.model.parameter import to_number
from glwb_dask.readers.options import Options, plain_key

MOST_SCENARIOS = 10_000_000


class _RangeOptions(Options):
    start: Any
    stop: Any
    step: Any = None
    count: Any = None


def is_range(typed: Any) -> bool:
    return isinstance(typed, Mapping) and any(plain_key(key) in _RangeOptions.model_fields for key in typed)


def check_size(count: int) -> None:
    if count > MOST_SCENARIOS:
        size = f"{count:,}" if count < 10**15 else f"about 1e{len(str(count)) - 1}"
        raise InputError(f"{size} scenarios are past the limit of {MOST_SCENARIOS:,}. Use fewer values, or [sample].")


@dataclass(frozen=True)
class Range:
    """Evenly spaced values, whose number is known before any is made. In decimals, so that 0.03 stays 0.03."""

    start: Decimal
    step: Decimal
    count: int

    @classmethod
    def parse(cls, typed: Mapping[str, Any]) -> "Range":
        numbers = {}
        for name, value in _RangeOptions.parse(typed):
            with located(name):
                numbers[name] = None if value is None else Decimal(repr(to_number(value)))
        start, stop, step, count = numbers.values()
        if start is None or stop is None or (step is None) == (count is None):
            raise InputError("a range has start, stop, and either step or count.")
        if count is not None:
            if count < 1 or count != count.to_integral_value() or (count == 1) != (start == stop):
                raise InputError(
                    f"count = {count.normalize():f} cannot run from {start} to {stop}. Use a whole number from 2."
                )
            step = (stop - start) / max(int(count) - 1, 1)
        elif not step:
            raise InputError("step is zero. Give a step that leads from start to stop, or a count.")
        elif (count := (stop - start) / step + 1 + Decimal("1e-9")) < 1:
            raise InputError(f"the axis is empty: step {step} does not lead from {start} to {stop}.")
        check_size(int(count))
        return cls(start, step, int(count))

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[float]:
        # A step like 1/3 is not exact, which must not show in labels like 0 or 1.
        noise = abs(self.step) * Decimal("1e-15")
        values = (self.start + self.step * position for position in range(self.count))
        return (0.0 if abs(value) < noise else float(f"{value:.14g}") for value in values)
