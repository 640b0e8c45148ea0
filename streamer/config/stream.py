"""What all who read the topic into a namespace have."""

from dataclasses import dataclass
from pathlib import Path

from ..parsing.durations import parse_half_lives
from .parsers import parse_count, parse_name
from .servers import KafkaSettings, RedisSettings
from .spec import setting, switch
from .verdicts import VerdictSettings


@dataclass(frozen=True, kw_only=True)
class ReadingSettings(KafkaSettings):
    """How the topic is read."""

    group: str | None = setting(None, "NAME", str, "The consumer group; else slant-<namespace>.")
    dead_letter_topic: str | None = setting(
        None, "NAME", parse_name, "Where bad messages go; else <topic>.dead-letter."
    )
    batch_size: int = setting("50000", "N", parse_count, "The most messages in one batch.")
    skip_expired: bool = switch("Go on past messages that Kafka deleted before they were read.")

    @property
    def letters_topic(self) -> str:
        return self.dead_letter_topic or f"{self.topic}.dead-letter"


@dataclass(frozen=True, kw_only=True)
class StreamSettings(ReadingSettings, RedisSettings, VerdictSettings):
    """A topic, and the namespace that it goes into."""

    half_lives: tuple[float, ...] | None = setting(
        None, "LIST", parse_half_lives, "The half-lives to keep; at first 5m,20m,1h,6h,1d,4d,16d,64d."
    )

    @property
    def group_id(self) -> str:
        return self.group or f"slant-{self.namespace}"


@dataclass(frozen=True, kw_only=True)
class ArchiveSettings(StreamSettings):
    """The same, with its archive."""

    archive: Path = setting("slant-archive", "DIR", Path, "The Parquet archive, a folder per namespace.")
    follows_topic: str | None = setting(None, "NAME", parse_name, "A topic of follows and unfollows.")
