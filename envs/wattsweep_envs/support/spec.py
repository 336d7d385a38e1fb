"""The base of every typed setting, and validation errors in the words of the user's file."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError
from pydantic_core.core_schema import ValidationInfo, ValidatorFunctionWrapHandler

from wattsweep_envs.support.errors import InputError, suggest
from wattsweep_envs.support.synonyms import own_name

MAX_PROBLEMS_SHOWN = 20
MAX_NAME_LENGTH = 80


class _UnknownKeysError(ValueError):
    """Its arguments are the data and the keys that are known."""


class Spec(BaseModel):
    """Immutable settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        """This runs after a subclass's own `before` validators, which may take further keys."""
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            if any(key not in known for key in data):
                raise _UnknownKeysError(data, known)
        return data

    @model_validator(mode="wrap")
    @classmethod
    def _name_every_problem(cls, data: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """Names each unknown key, and whatever is wrong with the values of the others."""
        try:
            return handler(data)
        except ValidationError as error:
            cause = error.errors()[0].get("ctx", {}).get("error")
            if not isinstance(cause, _UnknownKeysError):
                raise
        data, known = cause.args
        problems = [
            _problem(
                "value_error", f"unknown key {k!r}{_shown(v)}. {cls._hint(k, known)}", (), data
            )
            for k, v in data.items()
            if k not in known
        ]
        try:
            handler({key: value for key, value in data.items() if key in known})
        except ValidationError as error:
            # A key that seems to be missing is most likely the one that was misspelt.
            others = (e for e in error.errors() if e["type"] != "missing" or len(e["loc"]) > 1)
            problems += [_problem(e["type"], e["msg"], e["loc"], e["input"]) for e in others]
        raise ValidationError.from_exception_data(cls.__name__, problems)

    @field_validator("description", mode="before", check_fields=False)
    @classmethod
    def _allow_no_description(cls, text: Any) -> Any:
        """YAML reads a key with nothing after it as None."""
        return "" if text is None else text

    @classmethod
    def _hint(cls, key: object, known: list[str]) -> str:
        if isinstance(key, int):
            return "If it is the end of a number, leave out the comma."
        if ours := own_name(key, known):
            return f"Here it is called {ours}."
        for name, field in cls.model_fields.items():
            for kind in (field.annotation, *get_args(field.annotation)):
                if (
                    key in getattr(kind, "model_fields", ())
                    and get_origin(field.annotation) is not dict
                ):
                    return f"Indent it under {name}."
        return suggest(key, known)


def _problem(kind: str, message: str, place: tuple[int | str, ...], given: Any) -> InitErrorDetails:
    return {
        "type": PydanticCustomError(kind, "{text}", {"text": message}),
        "loc": place,
        "input": given,
    }


SpecT = TypeVar("SpecT", bound=BaseModel)


def _check_fraction(value: float) -> float:
    if not 0 <= value <= 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
        raise ValueError(f"it should be a fraction from 0 to 1.{hint}")
    return value


Fraction = Annotated[float, AfterValidator(_check_fraction)]
PositiveFraction = Annotated[Fraction, Field(gt=0)]


def _check_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)  # macOS stores an accent apart from its letter
    if len(name) > MAX_NAME_LENGTH or not re.fullmatch(r"\w([\w .+-]*\w)?", name):
        raise ValueError(
            "a name also names a folder. Use up to 80 letters and digits, "
            "with spaces, dots, hyphens or underscores between them."
        )
    return name


Name = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_check_name)]
"""A name that is safe as one part of a path."""


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder") or Path.cwd()
    return (folder / path.expanduser()).resolve()


RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path written relative to the file that holds it, made absolute on validation."""


def validate(
    model: type[SpecT], data: Any, source: object, *, key: str = "", folder: Path | None = None
) -> SpecT:
    """Build `model` from `data`, found under `key` in `source`, or raise an `InputError`.

    `folder` is what a `RelativePath` is relative to.
    """
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, key) for problem in error.errors())
        lines = [f"{source}: {problem}" for problem in list(problems)[:MAX_PROBLEMS_SHOWN]]
        if (more := len(problems) - len(lines)) > 0:
            lines.append(f"{source}: and {more:,} more.")
        raise InputError("\n".join(lines)) from None


def _describe(problem: ErrorDetails, prefix: str) -> str:
    # Pydantic adds the names of union members and validators to a location.
    parts = [str(part) for part in (prefix, *problem["loc"]) if part != "" and "[" not in str(part)]
    key = ".".join(parts)
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if problem["type"] in ("model_type", "dict_type"):
        message = "it should be a mapping of keys to values"
    elif problem["type"].startswith("date_"):
        message = "write it as year-month-day, such as 2024-01-31"
    return f"{key}{_shown(problem['input'])}: {message}" if key else message


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return ""
    text = repr(value)
    return f" = {text if len(text) <= 60 else text[:57] + '...'}"
