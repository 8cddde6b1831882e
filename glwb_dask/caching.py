"""Computing things once."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache, lru_cache, wraps
from operator import attrgetter
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_LARGE_RESULTS_KEPT = 4


class cached_per_instance(Generic[_Value]):
    """A property computed on first use. Python 3.11's cached_property holds one lock for all threads' solves."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: object, _: type | None = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self._compute.__name__] = self._compute(owner)
        return value


def cached_if(is_small: Callable[..., bool], maxsize: int) -> Callable[[Callable[..., _Value]], Callable[..., _Value]]:
    """An lru_cache that keeps few of the results whose arguments fail a test. Many would fill the memory."""

    def decorate(compute: Callable[..., _Value]) -> Callable[..., _Value]:
        cached = lru_cache(maxsize)(compute)
        cached_briefly = lru_cache(_LARGE_RESULTS_KEPT)(compute)
        return wraps(compute)(lambda *arguments: (cached if is_small(*arguments) else cached_briefly)(*arguments))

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
