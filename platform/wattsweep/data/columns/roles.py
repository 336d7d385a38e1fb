"""What a name says about a column: points for each series that it may be."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from wattsweep.data.columns import vocabulary as says
from wattsweep_envs.series.common.words import header_words

Points = dict[str, float]
"""By series. Four points are a plain statement, and one is a possibility."""

Route = tuple[str, str]
"""From which place energy flows to which: `grid`, `battery`, `pv` or `home`."""

RATE_SERIES = ("spot", "co2")
"""Those that are given for each kWh. The others are flows."""

_PLACES = {"grid": says.GRID, "battery": says.BATTERY, "pv": says.SOLAR, "home": says.HOME}
_ROUTE_ENDS = {**_PLACES, "home": re.compile(f"{says.HOME.pattern}|{says.LOAD.pattern}")}
_ROUTE_POINTS: dict[Route, Points] = {
    ("grid", "home"): {"grid_import": 3.5},
    ("pv", "grid"): {"grid_export": 3.5},
    ("home", "grid"): {"grid_export": 3.5},
    ("pv", "battery"): {"battery_charge": 3},
    ("grid", "battery"): {"battery_charge": 2},
    ("battery", "home"): {"battery_discharge": 3},
    ("battery", "grid"): {"battery_discharge": 2},
}
_IMPORT: Points = {"grid_import": 4, "load": 1}
_EXPORT: Points = {"grid_export": 4, "pv": 1}

# OBIS codes are quantity.kind.tariff: 1.8.2 is import on the second tariff, 16.7.0 net power.
_OBIS = re.compile(r"(?<![\d.])(?:1-\d:)?(\d\d?)[._]([4-9]|29)[._](\d)(?![._]?\d)")
_OBIS_QUANTITIES = {1: "import", 2: "export", 15: "grid", 16: "grid"}
_SYMBOLS = (
    (r"(?<![A-Za-z0-9])(?:[RQ][ic]?[-+]|[-+][RQ][ic]?)(?![A-Za-z0-9])", " reactive "),
    (r"(?<![A-Za-z0-9])(?:[APE]\+|\+[APE](?![A-Za-z0-9]))", " import "),
    (r"(?<![A-Za-z0-9])(?:[APE][-−]|[-−][APE])(?![A-Za-z0-9])", " export "),
    (r"(?i)co[2₂]", " carbon "),
    (r"(?:/|(?<![a-z])(?:per|pro)|Per|PER)[ _]?(?i:[km]wh)", " per unit "),
    (r"(?i)\b[ie]n[ (\[]+[km]?wh?\b", ""),  # `in kWh` is no direction
    (r" #\d+$", ""),  # the reader's own mark on a repeated header
    (r"(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " "),
)
_MAX_LETTERS = 200


@dataclass(frozen=True)
class Meaning:
    points: Points = field(default_factory=dict)
    route: Route | None = None
    caveat: str | None = None
    """Why it is a poor choice for any series, such as `one appliance`."""

    @property
    def role(self) -> str | None:
        return max(self.points, key=self.points.__getitem__, default=None)

    def weighted(self, weight: float) -> Meaning:
        return replace(self, points={role: weight * n for role, n in self.points.items()})


@lru_cache(maxsize=4096)
def words_of(name: str) -> str:
    """Folded words, with a meter's symbols such as `A+` and `1.8.0` spelled out."""
    text = _OBIS.sub(_spell_obis, name[:_MAX_LETTERS])
    for symbol, word in _SYMBOLS:
        text = re.sub(symbol, word, text)
    return " ".join(says.FILLER.sub("", header_words(text)).split())


def _spell_obis(code: re.Match[str]) -> str:
    phase, quantity = divmod(int(code[1]), 20)
    word = _OBIS_QUANTITIES.get(quantity, "reactive" if quantity < 11 else "voltage")
    share = f"phase {phase}" if phase else "total" if code[3] == "0" else f"tariff {code[3]}"
    return f" {word} {'power' if code[2] in '4567' else 'energy'} {share} "


def meaning_of(name: str) -> Meaning:
    words = words_of(name)
    caveat = next((what for what, said in says.SECOND_BEST.items() if said.search(words)), None)
    if route := _route(words):
        points = _ROUTE_POINTS.get(route, {})
        return Meaning(points, route, caveat if points else "the PV that was used on the site")
    if says.APPLIANCE.search(words) and not (says.SOLAR.search(words) or is_whole(name)):
        return Meaning({"load": 1}, caveat=caveat or "one appliance or circuit")
    return Meaning(_points(words), caveat=caveat)


def _route(words: str) -> Route | None:
    """Of names such as `PV to battery`, `Consumption from grid` and `Self-consumption`."""
    found = sorted(
        (m.span(), end) for end, said in _ROUTE_ENDS.items() if (m := said.search(words))
    )
    if len(found) >= 2:
        ((_, end), first), ((start, _), second) = found[-2:]
        if says.TO.search(words[end:start]):
            return first, second
        if says.FROM.search(words[end:start]):
            return second, first
    return ("pv", "home") if says.SELF_USE.search(words) else None


def _points(words: str) -> Points:
    def has(*patterns: re.Pattern[str]) -> bool:
        return any(pattern.search(words) for pattern in patterns)

    def follows(preposition: re.Pattern[str], place: re.Pattern[str]) -> bool:
        found = place.search(words)
        return bool(found and preposition.search(" ".join(words[: found.start()].split()[-2:])))

    def is_maker(place: re.Pattern[str]) -> bool:
        """As in `powerwall_solar_power`, where the place that is named last is what is measured."""
        found = place.search(words)
        rest = words[found.end() :] if found else ""
        others = (said for said in _PLACES.values() if said is not place)
        return "load" in rest.split() or any(said.search(rest) for said in others)

    if has(says.PRICE):
        return {"spot": 4}
    if has(says.CARBON):
        return {"co2": 4}
    if has(says.DISCHARGE) or (
        has(says.BATTERY) and (has(says.CHARGE) or not is_maker(says.BATTERY))
    ):
        gives = has(says.DISCHARGE) or follows(says.FROM, says.BATTERY)
        takes = has(says.CHARGE) or follows(says.TO, says.BATTERY)
        if gives != takes:
            return {"battery_discharge" if gives else "battery_charge": 4, "battery": 3}
        inward, outward = has(says.IMPORT, says.INWARD), has(says.EXPORT, says.OUTWARD)
        return {"battery": 4, "battery_charge": 2 + inward, "battery_discharge": 2 + outward}
    sells = has(says.EXPORT) or follows(says.TO, says.GRID)
    buys = has(says.IMPORT) or follows(says.FROM, says.GRID)
    if sells and buys:
        return {"grid_import": 3, "grid_export": 3}
    if sells or buys:
        return _EXPORT if sells else _IMPORT
    if has(says.WIND):
        return {"wind": 4.5}
    if has(says.SOLAR) and not (has(says.LOAD) or is_maker(says.SOLAR)):
        return {"pv": 4.5, "grid_export": 0}
    if has(says.GRID):
        if has(says.GENERATION, says.OUTWARD):
            return {"grid_export": 3, "pv": 2}
        return _IMPORT if has(says.LOAD, says.INWARD) else {"grid_import": 3, "grid_export": 1}
    if has(says.GENERATION):
        return {"pv": 3.5, "grid_export": 2.5, "wind": 2}
    if has(says.OUTWARD):
        return {"grid_export": 3, "pv": 2, "grid_import": 1}
    if has(says.INWARD):
        return {"grid_import": 3, "load": 1, "grid_export": 1}
    if has(says.LOAD):
        return (
            {"load": 4.5, "grid_import": 1.5} if has(says.HOME) else {"load": 4, "grid_import": 2.5}
        )
    if has(says.CHARGE):  # also the word for a load in French, Spanish and Portuguese
        return {"battery_charge": 3, "load": 2}
    if has(says.INVERTER):
        return {"pv": 2.5}
    return {"load": 3.5, "grid_import": 1} if has(says.HOME) else {}


def other_quantity(name: str, *, has_unit: bool = False) -> str | None:
    """What a name measures if that is no flow. `has_unit` says that it is in kW or the like."""
    kinds = [
        *says.OTHER_QUANTITIES.items(),
        *(() if has_unit else says.UNITLESS_QUANTITIES.items()),
    ]
    return next((what for what, said in kinds if said.search(words_of(name))), None)


def stem_of(name: str) -> str:
    """The name without what tells the shares of a flow apart: phases, tariffs and numbers."""
    words = re.sub(r"\d+", "", words_of(name))
    for share in (says.PHASE, says.TARIFF_PERIOD, says.PLACE):
        words = share.sub("", words)
    return " ".join(words.split())


def role_of(name: str) -> str | None:
    """The series that a name suggests most."""
    return None if is_unrelated(name) else meaning_of(name).role


def is_unrelated(name: str) -> bool:
    """Whether it names something that is no series of a site, such as a voltage."""
    return other_quantity(name) is not None


def is_whole(name: str) -> bool:
    return bool(says.WHOLE.search(words_of(name)))


def are_shares(names: list[str]) -> bool:
    """Whether these are parts of one flow, such as `Import T1` and `Import T2`."""
    stems = set(map(stem_of, names))
    # A name with nothing to tell it apart is the whole, as `Power` is beside `Power L1`.
    return len(stems) == 1 and not stems & set(map(words_of, names))
