"""What the product raises and warns with."""

import difflib
from collections.abc import Iterable
from contextvars import ContextVar

COMMAND: ContextVar[str] = ContextVar("command", default="")
"""The glwb command that is running. Empty in Python."""


class InputError(ValueError):
    """Something the user can mend. The message says where, what and how."""


class Infeasible(InputError):
    """Values that are each valid but have no answer together."""


class TooLarge(Infeasible):
    """Terms that multiply to more than one solve on a grid can hold."""


class RunError(RuntimeError):
    """A run could not go on (no workers, a full disk). What was stored is intact."""


class Note(UserWarning):
    """An assumption or an ignored setting that the user should know about."""


class located:
    """Prefix any InputError raised inside with the place it came from. A class is quicker to enter than a generator."""

    def __init__(self, where: str) -> None:
        self._where = where

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, InputError):
            raise type(error)(f"{self._where}: {error}") from None


def as_typed(on_the_command_line: str, in_python: str) -> str:
    """An option as the user would write it from where they are."""
    return on_the_command_line if COMMAND.get() else in_python


def unknown(kind: str, name: object, known: Iterable[str], otherwise: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.6)
    hint = f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    choices = otherwise or f"Choose from {listed(by_lower.values(), most=50)}."
    return InputError(f"unknown {kind} {name!r}. {hint}{choices}")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The items joined by commas, cut short after `most`."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
