"""Rules that name no forgotten user.

--only can list ids. A forgotten one is spelt as its digest, which matches the same records, so every verdict stands.
"""

import json
from collections.abc import Container
from dataclasses import replace

from ...config.verdicts import Rules, VerdictSettings
from ..digests import digest

_MASK = "forgotten:"


class _AnyUser:
    def __contains__(self, _: object) -> bool:
        return True


class _Values(tuple[str, ...]):
    def __contains__(self, value: object) -> bool:
        return super().__contains__(value) or super().__contains__(_MASK + _digest(str(value)))


def masked(rules: Rules, forgotten: Container[str]) -> Rules:
    def spelling(value: str) -> str:
        return _MASK + _digest(value) if not value.startswith(_MASK) and _digest(value) in forgotten else value

    if not has_conditions(rules):
        return rules
    values = json.loads(rules)
    values["only"] = {field: list(map(spelling, kept)) for field, kept in values["only"].items()}
    return json.dumps(values, separators=(",", ":"))


def has_conditions(rules: Rules) -> bool:
    return "only" in json.loads(rules)


def same_rules(one: Rules, other: Rules) -> bool:
    """Whoever is masked in either."""
    return one == other or masked(one, _AnyUser()) == masked(other, _AnyUser())


def matching_masks(settings: VerdictSettings) -> VerdictSettings:
    """The settings, with an --only that lets through whom its masks stand for."""
    if not settings.only:
        return settings
    only = {
        field: _Values(kept) if any(value.startswith(_MASK) for value in kept) else kept
        for field, kept in settings.only.items()
    }
    return replace(settings, only=only)


def _digest(value: str) -> str:
    """A field can hold half a surrogate pair, which no id does."""
    return digest(value.encode(errors="backslashreplace").decode())
