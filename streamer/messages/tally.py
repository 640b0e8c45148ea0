"""Rejects, counted by the kind of their reason."""

import re
from dataclasses import dataclass, field

_PLACES_KEPT = 5
_PARTICULARS = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[\[{].*[\]}]|(?<![\w.-])[-+]?\d[\w.:,+-]*""")


@dataclass
class Rejects:
    """Those of one kind: the first one's reason, and where the first few are."""

    reason: str
    count: int = 0
    places: list[str] = field(default_factory=list)

    @property
    def where(self) -> str:
        return ", ".join(self.places) + (", ..." if self.count > len(self.places) else "")


class Tally:
    def __init__(self) -> None:
        self._kinds: dict[str, Rejects] = {}

    def add(self, place: str, reason: str) -> None:
        rejects = self._kinds.setdefault(_PARTICULARS.sub("", reason), Rejects(reason))
        rejects.count += 1
        if len(rejects.places) < _PLACES_KEPT:
            rejects.places.append(place)

    @property
    def kinds(self) -> list[Rejects]:
        """The commonest first."""
        return sorted(self._kinds.values(), key=lambda rejects: -rejects.count)

    @property
    def count(self) -> int:
        return sum(rejects.count for rejects in self._kinds.values())
