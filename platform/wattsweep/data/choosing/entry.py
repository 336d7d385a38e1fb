"""Keys for a scenario file, with a mark on each that is a guess."""

from dataclasses import dataclass, field, replace
from typing import Any

from wattsweep.data.columns.survey import Channel

Keys = dict[str, Any]


@dataclass
class Entry:
    """The keys of one series, with a comment for each that is a guess."""

    keys: Keys
    doubts: dict[str, str] = field(default_factory=dict)
    channel: Channel | None = None
    alternatives: dict[str, list[Keys]] = field(default_factory=dict)
    """For a doubted key, what to write for each other reading: keys, or a whole new `series`."""
    remarks: dict[str, str] = field(default_factory=dict)
    """Comments on keys that are not in doubt."""

    def mark(self, key: str, why: str, *alternatives: Keys) -> None:
        """Doubt a key. One that is not written has its mark on the first that is."""
        key = key if key in self.keys else next(iter(self.keys))
        if why not in self.doubts.get(key, ""):
            self.doubts[key] = f"{self.doubts.get(key, '')} {why}".strip()
        known = self.alternatives.get(key, [])
        self.alternatives[key] = known + [keys for keys in alternatives if keys not in known]

    def guess(self, key: str, value: Any, why: str, *others: Any) -> None:
        self.keys[key] = value
        self.mark(key, why, *({key: other} for other in others))

    def absorb(self, other: Entry) -> None:
        self.keys |= other.keys
        self.doubts |= other.doubts
        self.alternatives |= other.alternatives

    def with_keys(self, keys: Keys) -> Entry:
        """A copy, with these keys in front."""
        return replace(
            self,
            keys={**keys, **{key: value for key, value in self.keys.items() if key not in keys}},
            doubts=dict(self.doubts),
            alternatives=dict(self.alternatives),
        )
