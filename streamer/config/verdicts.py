"""The settings that decide what becomes of a record, and their spelling as the rules that a ledger keeps."""

import json
import re
from dataclasses import dataclass, fields
from typing import Any, get_type_hints

import msgspec

from .messages import RecordSettings
from .parsers import parse_count
from .spec import setting

Rules = str

_LOGIN = re.compile(r"(?<=://)[^/]*@")


@dataclass(frozen=True, kw_only=True)
class VerdictSettings(RecordSettings):
    """Whether a record counts, and with what values."""

    dedupe_window: int = setting("100000", "N", parse_count, "How many of a partition's records --id-field recalls.")


_SECRETS = [field.name for field in fields(VerdictSettings) if not field.repr]
# Folding belongs to a namespace's layout. Verdicts and the archive keep each spelling, so a rebuild can undo it.
_RULES = [field.name for field in fields(VerdictSettings) if field.name != "fold_subjects"]


def rules_of(settings: VerdictSettings) -> Rules:
    """Equal settings give equal text, and it holds no login."""
    return _spelled(_values(settings))


def settings_of(rules: Rules, own: VerdictSettings) -> VerdictSettings:
    """A server's address and login are the reader's own, if it has any."""
    values = json.loads(rules)
    types = get_type_hints(VerdictSettings)
    if unknown := values.keys() - types.keys():
        from ..errors import ServiceError  # here, so that --help loads no Redis client

        raise ServiceError(f"records were judged with the setting {min(unknown)!r}, which is unknown here; upgrade")
    values |= {name: getattr(own, name) for name in _SECRETS if name in values and getattr(own, name)}
    return VerdictSettings(**{name: msgspec.convert(value, types[name]) for name, value in values.items()})


def amended(rules: Rules, settings: VerdictSettings) -> Rules:
    """These rules, with each of the settings that is not at its default."""
    defaults = _values(VerdictSettings())
    given = {name: value for name, value in _values(settings).items() if value != defaults.get(name)}
    return _spelled(json.loads(rules) | given)


def without_ids(rules: Rules) -> Rules:
    return _spelled({name: value for name, value in json.loads(rules).items() if name != "id_field"})


def subject_field_of(rules: Rules | None) -> str | None:
    return json.loads(rules).get("subject_field") if rules else None


def scale_of(rules: Rules) -> tuple[float, ...]:
    """Without one, scores are read as they are on -1 to 1."""
    return tuple(json.loads(rules).get("scale", (-1, 1)))


def with_subject_field(rules: Rules, field: str | None) -> Rules:
    values = json.loads(rules) | {"subject_field": field}
    return _spelled({name: value for name, value in values.items() if value is not None})


def _values(settings: VerdictSettings) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in _RULES}
    values |= {name: _LOGIN.sub("", values[name]) for name in _SECRETS if values[name]}
    types = get_type_hints(VerdictSettings)
    # Converted, so that 1 and 1.0 are spelled alike.
    return {name: msgspec.convert(value, types[name]) for name, value in values.items() if value is not None}


def _spelled(values: dict[str, Any]) -> Rules:
    return json.dumps(msgspec.to_builtins(values, order="sorted"), separators=(",", ":"))
