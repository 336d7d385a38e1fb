"""The error that bad input raises, and the hint for a mistyped name."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, key or argument is wrong. The message names the cause and the fix."""


@contextmanager
def collected() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Gives a block that lets the checks go on after an error. All are raised as one at the end."""
    errors: list[InputError] = []

    @contextmanager
    def noting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(error)

    with noting():
        yield noting
    if len(errors) == 1:
        raise errors[0]
    if errors:
        lines = (line for error in errors for line in str(error).splitlines())
        raise InputError("\n".join(dict.fromkeys(lines)))


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
