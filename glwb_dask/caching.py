"""Computing things once."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache, lru_cache, wraps
from itertools import count
from operator import attrgetter
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class cached_per_instance(Generic[_Value]):
    """A property computed on first use. Python 3.11's cached_property holds one lock for all threads' solves."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: object, _: type | None = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self._compute.__name__] = self._compute(owner)
        return value


def cached_if_repeated(
    maxsize: int, is_small: Callable[..., bool], latest: int = 2
) -> Callable[[Callable[..., _Value]], Callable[..., _Value]]:
    """Keep the `latest` results, and up to `maxsize` small ones that have had to be computed twice.

    Keeping every result would send each solve to fresh memory, which costs a price a tenth of its time.
    """

    def decorate(compute: Callable[..., _Value]) -> Callable[..., _Value]:
        kept = lru_cache(maxsize)(compute)
        misses_of = lru_cache(4 * maxsize)(lambda _: count())

        @lru_cache(latest)
        @wraps(compute)
        def cached(*arguments: Any) -> _Value:
            is_repeated = next(misses_of(hash(arguments))) > 0
            return kept(*arguments) if is_repeated and is_small(*arguments) else compute(*arguments)

        return cached

    return decorate


class HashedOnce:
    """For a frozen dataclass with many fields that is the key of several caches. Set its `__hash__` to this one's."""

    def __hash__(self) -> int:
        return self._hash

    @cached_per_instance
    def _hash(self) -> int:
        kind: Any = type(self)
        return hash(_fields_of(kind)(self))

    def __getstate__(self) -> dict[str, Any]:
        """Another process hashes text differently."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}


@cache
def _fields_of(kind: Any) -> Callable[[Any], Any]:
    return attrgetter(*(field.name for field in fields(kind)))
