"""The part of `compiled_terms` that needs Numba: compiling a term, and calling it by address."""

import inspect
import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any, get_args, get_type_hints

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.jit import inlined
from wattsweep_envs.support.registry import Plugin

# Its stubs count the typing context among a caller's arguments.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_NOT_FINITE = (
    "a registered reward term raised an error, or gave NaN or infinity. "
    "Make it return a number for every step."
)


@cache
def compile_term(term: Plugin, arguments: tuple[type, ...]) -> Any:
    signature = types.float64(*map(_numba_type, arguments))
    function = getattr(term.function, "py_func", term.function)
    try:
        jitted: Any = numba.njit(error_model="numpy", boundscheck=True)(function)

        def guarded(plant: Any, interval: Any, before: Any, flow: Any) -> Any:
            try:
                return jitted(plant, interval, before, flow)
            except Exception:  # no error can leave a C function
                return math.nan

        result = jitted.get_call_template(signature.args, {})[0].cases[0].return_type
        if isinstance(result, types.Float | types.Integer | types.Boolean):
            return numba.cfunc(signature)(guarded)
    except Exception as error:  # Numba's errors share no narrower base
        raise InputError(
            f"Numba cannot compile the reward term {term.name!r}: {_cause(error, function)}\n"
            "Use numbers, `math` and the fields of the four arguments, and put @numba.njit on "
            "any function of yours that it calls."
        ) from None
    raise InputError(
        f"the reward term {term.name!r} returns {result}. Return one number, on every path."
    )


def _cause(error: Exception, function: Any) -> str:
    """The first sentence of Numba's long report, and the line that it points at."""
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in report.splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    cause = re.sub(r"of type (\w+)\(.*", r"of \1", cause).rstrip(":.")
    file = inspect.isfunction(function) and function.__code__.co_filename
    place = re.search(r'File "[^"]*", line (\d+)', report)
    return f"{cause} ({file}, line {place[1]})." if file and place else f"{cause}."


def _numba_type(annotation: Any) -> Any:
    """By the annotations, so that a caller and a term agree whatever values a tuple holds."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if type(None) in get_args(annotation):
        return types.none  # its type varies, and one compiled term serves every site
    fields = [_numba_type(field) for field in get_type_hints(annotation).values()]
    return types.BaseTuple.from_types(fields, annotation)


def _cast(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if wanted is types.none:
        return context.get_dummy_value()
    if not isinstance(wanted, types.BaseTuple):
        return context.cast(builder, value, given, wanted)
    each: Any = wanted
    fields = [
        _cast(context, builder, builder.extract_value(value, place), given[place], field)
        for place, field in enumerate(each)
    ]
    return context.make_tuple(builder, wanted, fields)


@_intrinsic
def _entry_at(_typing: Any, address: Any, place: Any) -> Any:
    entry = types.Tuple((types.int64, types.float64))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entries = builder.inttoptr(values[0], context.get_value_type(entry).as_pointer())
        return builder.load(builder.gep(entries, [values[1]]))

    return entry(types.int64, types.int64), generate


@_intrinsic
def _call(_typing: Any, address: Any, arguments: Any) -> Any:
    wanted = types.Tuple([_numba_type(argument.instance_class) for argument in arguments])

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [context.get_value_type(one) for one in wanted])
        packed = _cast(context, builder, values[1], arguments, wanted)
        passed = [builder.extract_value(packed, place) for place in range(len(wanted))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return types.float64(types.int64, arguments), generate


@inlined
def plus_listed(total: float, address: int, arguments: tuple[Any, ...]) -> float:
    place = 0
    function, weight = _entry_at(address, place)
    while function:
        value = _call(function, arguments)
        if not math.isfinite(value):
            raise FloatingPointError(_NOT_FINITE)
        total += weight * value
        place += 1
        function, weight = _entry_at(address, place)
    return total
