"""Units of power, energy, price and emissions, as headers and people spell them."""

import re
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["power", "energy", "price", "co2"]


@dataclass(frozen=True)
class Unit:
    """`factor` converts to kW, kWh, currency a kWh or kg a kWh."""

    name: str
    quantity: Quantity
    factor: float
    currency: str | None = None


_PREFIXES = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3), "g": ("G", 1e6)}
_SPELLINGS = (
    (r"(?<=watt)[ -]?(hours?|stunden?|uur)\b", "h"),
    (r"kilo(?=w)", "k"),
    (r"mega(?=w)", "m"),
    (r"watts?(?![a-gi-z])", "w"),
    (r"(?<![a-z])([km]) (?=wh?(?![a-z]))", r"\1"),
    (r"квт[\s·*.]?ч", "kwh"),
    (r"квт", "kw"),
    (r"(?<=[km]w)[·.* -]h(?![a-z])", "h"),
    (r"co2(eq?|-eq)?|co₂(eq?)?", " "),
)
_CODES = (
    "eur usd gbp chf sek nok dkk isk pln czk huf ron bgn uah aud nzd cad jpy cny inr krw brl "
    "mxn zar try rub ils sgd"
)
# "$" and "kr" belong to several countries, so they name no currency.
_MONEY: dict[str, tuple[str | None, float]] = {
    **{code: (code.upper(), 1.0) for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("$", "kr", "¥"), (None, 1.0)),
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "öre", "øre", "ore"), (None, 0.01)),
    **dict.fromkeys(("snt", "eurocent", "c€", "€ct", "€c", "ct€"), ("EUR", 0.01)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **{"£": ("GBP", 1.0), "rp": ("CHF", 0.01), "zł": ("PLN", 1.0), "kč": ("CZK", 1.0)},
}
_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}

_RATE = re.compile(r"([^\W\d_]*[€$£¢¥]?[^\W\d_]*)\.?\s*(/|\bper\b|\bpro\b|\s)\s*([km])wh(?![a-z])")
_PLAIN = re.compile(
    r"(?:(?<![^\W\d_])([kmg]?)|(k))w(h?)(?![^\W\d_])(\s*/\s*h\b)?(?!\s*/\s*(?:m[²2^\s)\]]|m$|kw|o\b))"
)
_NOT_REAL_POWER = re.compile(r"(?<![a-z])([km]?var?h?|m3|m³)(?![a-z])")


def _plainly(text: str) -> str:
    # Part a unit from the word it is joined to: "TotWhOut".
    text = re.sub(r"(?<=Wh)(?=[A-Z])|(?<=[a-zA-Z2])(?=Per[kKM])", " ", text[:300])
    text = re.sub(r"(?i)(?<![a-z])per(?=[km]wh)", "per ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=(?:[kKM]?Wh?|Kwh?)(?![a-z]))(?<![kK])", " ", text)
    text = text.lower().replace("_", " ")
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    return text


def find_unit(text: str) -> Unit | None:
    """The unit that a header such as `Energy Produced (Wh)` mentions, if there is just one."""
    text = _plainly(text)
    for top, divider, prefix in _RATE.findall(text):
        per_name, per_kwh = _PREFIXES[prefix]
        if len(top) == 1 and top.isalpha() and not divider.strip():
            continue  # "phase C kWh"
        if top in _MONEY:
            currency, share = _MONEY[top]
            name = currency if currency and share == 1 else top
            return Unit(f"{name}/{per_name}Wh", "price", share / per_kwh, currency)
        if top in _KG:
            return Unit(f"{top}/{per_name}Wh", "co2", _KG[top] / per_kwh)
    if re.search(r"(/|\bper)\s*[km]wh", text) or _NOT_REAL_POWER.search(text):
        return None
    # What stands in brackets outranks the rest: "West roof W [kWh]".
    for part in (" ".join(re.findall(r"[(\[]([^)\]]*)", text)), text):
        found = {
            _plain_unit(a or b, bool(h) and not per_h) for a, b, h, per_h in _PLAIN.findall(part)
        }
        if len(found) > 1:
            found.discard(_plain_unit("", False))  # a lone `w` is also a word, and West
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def _plain_unit(prefix: str, is_energy: bool) -> Unit:
    name, factor = _PREFIXES[prefix]
    return Unit(f"{name}Wh", "energy", factor) if is_energy else Unit(f"{name}W", "power", factor)


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` is, with nothing else beside it."""
    bare = _plainly(text).strip(" ()[]")
    if _RATE.fullmatch(bare) or _PLAIN.fullmatch(bare):
        unit = find_unit(text)
        if unit and (unit.quantity in ("price", "co2") or _PLAIN.fullmatch(bare)):
            return unit
    if code := re.fullmatch(r"([A-Z]{3})/([kM])Wh", text.strip()):
        return Unit(code[0], "price", 1 / _PREFIXES[code[2].lower()][1], code[1])
    return None


def is_other_quantity(text: str) -> bool:
    """Whether a header names reactive power, gas, volts, money or the like."""
    others = r"°|%|m/s|/m[²2^]|[(\[]\s*(v|a|c|hz|ohm|l|s|eur|€|\$|£)\s*[)\]]"
    return bool(_NOT_REAL_POWER.search(_plainly(text)) or re.search(others, text.lower()))
