"""How messages are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .parsers import parse_conditions, parse_labels, parse_limit, parse_list, parse_range, parse_web_address
from .spec import choice, setting, switch


@dataclass(frozen=True, kw_only=True)
class MessageSettings:
    """Which fields hold a message, and which values are accepted."""

    user_field: str | None = setting(None, "NAME", str, "Where the user is: a.b, a.0.b, @key or @header.NAME.")
    time_field: str | None = setting(None, "NAME", str, "Where the time is.")
    sentiment_field: str | None = setting(None, "NAME", str, "Where the sentiment is.")
    subject_field: str | None = setting(None, "NAME", str, "Where a message's subject, or its list of them, is.")
    fold_subjects: bool = switch("Make one subject of spellings that differ only in case, width or Unicode form.")
    confidence_field: str | None = setting(None, "NAME", str, "Where a label's confidence is; it multiplies the score.")
    id_field: str | None = setting(None, "NAME", str, "Where a message's id is; a repeated id counts once.")
    only: Mapping[str, Sequence[str]] | None = setting(
        None, "FIELD=A,B", parse_conditions, "Skip records whose field holds anything else."
    )
    labels: Mapping[str, float] | None = setting(
        None, "LABEL=X,..", parse_labels, "Scores for labels, as in positive=1,neutral=0,negative=-1."
    )
    scale: tuple[float, float] | None = setting(
        None, "LOW,HIGH", parse_range, "The scale of the scores, as in 1,5 for stars; it is mapped onto -1 to 1."
    )
    sentiment_range: tuple[float, float] = setting(
        "-10,10", "LOW,HIGH", parse_range, "Scores that are accepted, unless --scale says it."
    )
    max_ahead: float = setting("5m", "DURATION|none", parse_limit, "How far in the future a message may be.")
    time_unit: str | None = choice(None, "s|ms|us|ns|serial|date|mixed", "Of numeric times; else told by their size.")
    date_order: str | None = choice(None, "dmy|mdy", "How to read dates such as 01/02/2024.")

    @property
    def sentiment_bounds(self) -> tuple[float, float]:
        """Every accepted sentiment lies within them. Only with `scale` are they the ends of the scale too."""
        return (-1.0, 1.0) if self.scale else self.sentiment_range


@dataclass(frozen=True, kw_only=True)
class FileSettings(MessageSettings):
    """The same for a file."""

    encoding: str | None = setting(None, "NAME", str, "The encoding of files that are not Unicode.")
    columns: list[str] | None = setting(None, "A,B,..", parse_list, "The columns of a headerless message file.")
    sheet: str | None = setting(None, "NAME", str, "The sheet of a workbook that holds the messages.")
    skip_bad_rows: bool = switch("Report bad rows and go on without them.")


@dataclass(frozen=True, kw_only=True)
class RecordSettings(MessageSettings):
    """The same for a Kafka record."""

    schema_registry: str | None = setting(None, "URL", parse_web_address, "Reads Avro values by it.", secret=True)
