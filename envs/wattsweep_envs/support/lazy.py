"""A package's names, each imported on first use, so that no program waits for what it skips."""

import ast
from functools import cache
from importlib import import_module
from importlib.resources import files
from typing import Any


def lazy_name(package: str, name: str) -> Any:
    """For a package's `__getattr__`: a name that it imports under `TYPE_CHECKING`, or a module."""
    if name in _homes(package):
        return getattr(import_module(_homes(package)[name]), name)
    try:
        return import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


@cache
def _homes(package: str) -> dict[str, str]:
    nodes = ast.walk(ast.parse((files(package) / "__init__.py").read_bytes()))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}
