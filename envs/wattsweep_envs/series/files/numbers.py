"""Text to numbers, with either decimal mark and any thousands mark."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wattsweep_envs.series.common.findings import RepairLog, SeriesError, quoted
from wattsweep_envs.series.common.remembering import remembered
from wattsweep_envs.series.files.cells import Cells, distinct, matches, mostly, to_cells
from wattsweep_envs.series.files.table import Column, Table
from wattsweep_envs.support.arrays import Flags, Floats

_UNIT_SUFFIX = r"\s*([^\d\s.,+*-]*/?[kKMG]?[wW][hH]?|[€$£]|EUR)\s*$"
_TIDYING = (
    (r"[−–]", "-"),
    (rf"{_UNIT_SUFFIX}|[€$£*]|[\s'\x{{2019}}]", ""),
    (r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2"),  # as accountants write a negative number
    (r"^\+", ""),
)
_OTHER = {".": ",", ",": "."}
_ENOUGH_TO_TELL = 20


def _form(decimal: str) -> str:
    mark, group = re.escape(decimal), re.escape(_OTHER[decimal])
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d\d\d)+|[1-9]\d?({group}\d\d)+{group}\d\d\d)"
    return rf"^-?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def _tidy(texts: Cells) -> Cells:
    if matches(texts, r"[^\d.,-]|.-").any():
        texts = pc.utf8_normalize(texts, "NFKC")  # full-width digits, and spaces of any width
        for pattern, replacement in _TIDYING:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _fits(texts: Cells) -> dict[str, Flags]:
    return {decimal: matches(texts, _form(decimal)) for decimal in _OTHER}


@remembered
def is_numeric(column: Column) -> bool:
    """Whether the column holds numbers, perhaps among words that stand for missing ones."""
    with_digits = [text for text in column.sample if re.search(r"\d", text)]
    if not with_digits:
        with_digits = column.cells.filter(matches(column.cells, r"\d"))[:100].to_pylist()
    fits = _fits(_tidy(to_cells(with_digits)))
    return bool(with_digits and (fits["."] | fits[","]).mean() >= 0.7)


def unit_suffixes(column: Column) -> Cells | None:
    """The unit that follows each number, in a column of cells such as `1.2 kW`."""
    with_digits = [text for text in column.sample if re.search(r"\d", text)]
    if not mostly(with_digits, re.compile(r"\d\D*[wW][hH]?$").search):
        return None
    return pc.replace_substring_regex(column.cells, r"^.*\d\s*|^\D*$", "")


def parse_numbers(
    column: Column, table: Table, decimal: str | None, log: RepairLog, *, whole: bool = False
) -> Floats:
    """The column's numbers, with NaN for blanks and words.

    `whole` says that the unit is a small one, in which `1.234` may well be a whole number.
    """
    originals, codes = distinct(column.cells)
    texts = _tidy(originals)
    fits = _fits(texts)
    mark = decimal or _decimal_mark(texts, fits, table, whole, log)

    def refuse(wrong: Flags, problem: str, key: str | None) -> SeriesError:
        row = int(np.argmax(wrong[codes]))
        cell = quoted(column.cells[row].as_py())
        return SeriesError(f"line {table.lines[row]} has {cell} {problem}", key)

    other = fits[_OTHER[mark]] & ~fits[mark]
    either = fits["."] & fits[","] & matches(texts, re.escape(_OTHER[mark]))
    if other.any() and (decimal or either.any()):
        problem = f"where the decimal mark is {mark!r}. Correct `decimal`, or mend the file."
        raise refuse(other, problem, "decimal")
    garbled = ~fits["."] & ~fits[","] & matches(texts, r"\d")
    if garbled[codes].mean() > 0.05 and garbled[codes].sum() > 2:
        raise refuse(garbled, "where a number should be. Choose another `column`.", "column")

    numbers = np.full(len(texts), np.nan)
    for style, chosen in ((mark, fits[mark]), (_OTHER[mark], other)):
        plain = pc.replace_substring(texts.filter(chosen), _OTHER[style], "")
        numbers[chosen] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
    numbers[np.isinf(numbers)] = np.nan
    message = f"Read {{n}} number(s) with {_OTHER[mark]!r} as their decimal mark, unlike the rest."
    log.add("decimal_mark", np.count_nonzero(other[codes]), message)
    words = np.isnan(numbers) & matches(originals, ".")
    if words.any():
        example = quoted(originals[int(np.argmax(words))].as_py())
        message = f"Took {{n}} cell(s) without a number, such as {example}, as missing."
        log.add("not_numbers", np.count_nonzero(words[codes]), message, doubtful=garbled.any())
    return numbers[codes]


def _evidence(fits: dict[str, Flags]) -> str | None:
    """The decimal mark that some number proves, as `0,5` and `1.234,5` do and `1,234` does not."""
    proofs = {mark: int((fits[mark] & ~fits[_OTHER[mark]]).sum()) for mark in _OTHER}
    return max(proofs, key=proofs.__getitem__) if any(proofs.values()) else None


def _decimal_mark(
    texts: Cells, fits: dict[str, Flags], table: Table, whole: bool, log: RepairLog
) -> str:
    if proven := _evidence(fits):
        return proven
    marked = fits["."] & matches(texts, "[.,]")
    if not marked.any():
        return "."
    # Every mark is followed by just three digits.
    example: str = texts[int(np.argmax(marked))].as_py()
    seen = "." if "." in example else ","
    bare = fits["."] & ~marked & matches(texts, "[1-9]")
    if (seen == "." and table.separator is None) or (bare & matches(texts, r"\d{4}")).any():
        return seen
    if shared := _mark_of_table(table):
        return shared
    if bare.sum() > 2 and marked.sum() >= _ENOUGH_TO_TELL:
        # Had zeros been trimmed from decimals, some numbers would have one or two left.
        message = f"Read {quoted(example)} and {{n}} like it as thousands. If not, set `decimal`."
        log.add("thousands_mark", int(marked.sum()), message)
        return _OTHER[seen]
    if (seen, table.separator) == (".", ","):
        return seen
    if not (whole or bare.any() or table.separator == ","):
        message = f"Read {quoted(example)} and {{n}} like it as decimals. If not, set `decimal`."
        log.add("decimal_mark", int(marked.sum()), message)
        return seen
    raise SeriesError(
        f"{quoted(example)} may have a decimal or a thousands mark. Set `decimal: '{seen}'` if it "
        f"is {example.replace(',', '.')}, or `decimal: '{_OTHER[seen]}'` if it is "
        f"{example.replace(seen, '')}.",
        "decimal",
        _OTHER[seen] if whole or bare.any() else seen,
    )


@remembered
def _mark_of_table(table: Table) -> str | None:
    """The decimal mark that its columns prove, if they agree."""
    samples = (_tidy(to_cells(c.sample)) for c in table.columns if _holds_amounts(c))
    marks = {_evidence(_fits(cells)) for cells in samples} - {None}
    return marks.pop() if len(marks) == 1 else None


def _holds_amounts(column: Column) -> bool:
    """Dates, clocks and register codes have dots too, and prove nothing about numbers."""
    return is_numeric(column) and len(set(column.sample)) > 2
