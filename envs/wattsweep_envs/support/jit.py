"""Numba decorators that compile on first use, with a disk cache that notices an inlined change.

Importing Numba and starting its compiler take seconds on a small machine. So nothing here does
either until a function is called, and within `interpreted()` not even then.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_S = 300
"""A process that has waited this long for another compiles the function itself."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_is_interpreted = ContextVar("is_interpreted", default=find_spec("numba") is None)


def inlined(function: Function) -> Function:
    """Compile a small function that allocates nothing into each of its compiled callers."""
    return cast(Function, Jitted(function, forceinline=True, _nrt=False))


def kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Jitted(function, nogil=True, _nrt=False))


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return cast(Function, Jitted(function, nogil=True))


@contextmanager
def interpreted() -> Iterator[None]:
    """Run decorated functions as plain Python, as they also do where Numba is not installed."""
    token = _is_interpreted.set(True)
    try:
        with np.errstate(all="ignore"):  # as compiled code does
            yield
    finally:
        _is_interpreted.reset(token)


class Jitted:
    """Stands in for a Numba dispatcher, both to Python and to compiled callers."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._options, self._was_called = function, options, False
        self.sources = frozenset(_sources_reached(function))
        # Numba checks only the function's own file. Its cache is keyed on the qualified name,
        # so a digest there retires code that inlined an older physics or reward. The digest covers
        # the compiled functions that are imported by name or defined above the caller.
        function.__qualname__ += "_" + _digest(self.sources)

    @cached_property
    def dispatcher(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True, **_OPTIONS, **self._options)(self.py_func)
        except RuntimeError:  # neither the install nor HOME can be written
            return numba.njit(**_OPTIONS, **self._options)(self.py_func)

    @cached_property
    def _callee(self) -> Any:
        """For compiled callers. Unpacking Python's arguments would be most of its code."""
        import numba

        options: dict[str, Any] = {**_OPTIONS, **self._options, "no_cpython_wrapper": True}
        return numba.njit(**options)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if _is_interpreted.get():
            return self.py_func(*arguments, **keywords)
        if not self._was_called:
            self._was_called = True
            self._compile_in_turn(arguments)
        return self.dispatcher(*arguments, **keywords)

    def _compile_in_turn(self, arguments: tuple[Any, ...]) -> None:
        """Of the processes that need a function at once, one compiles it and the rest load it."""
        import numba

        folder = self.dispatcher.stats.cache_path
        if folder and len(arguments) == self.py_func.__code__.co_argcount:
            # A lock only saves time, and the call itself reports what Numba cannot type.
            with suppress(ImportError, OSError, ValueError):
                from filelock import FileLock

                with FileLock(Path(folder, f"{self.py_func.__qualname__}.lock"), _PATIENCE_S):
                    self.dispatcher.compile(tuple(map(numba.typeof, arguments)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> str:
        """Another process imports it by name, and so finds the disk cache."""
        return self.py_func.__name__


class _Deferred:
    def __init__(self, module: str, name: str) -> None:
        spec = find_spec(module)
        assert spec is not None and spec.origin is not None
        self._module, self._name, self.sources = module, name, frozenset([spec.origin])

    @property
    def _numba_type_(self) -> Any:
        return getattr(import_module(self._module), self._name)._numba_type_


def deferred(module: str, name: str) -> Any:
    """For compiled callers: a function from a module that imports Numba, imported when needed."""
    return _Deferred(module, name)


def _sources_reached(function: Callable[..., Any]) -> set[str]:
    callees = (function.__globals__.get(name) for name in function.__code__.co_names)
    reached = (callee.sources for callee in callees if isinstance(callee, Jitted | _Deferred))
    return {function.__code__.co_filename}.union(*reached)


@cache
def _digest(sources: frozenset[str]) -> str:
    texts = sorted(Path(source).read_bytes() for source in sources)
    return hashlib.sha256(b"".join(texts)).hexdigest()[:8]
