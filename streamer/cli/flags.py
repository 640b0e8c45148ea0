"""Which settings each kind of command takes as flags."""

from dataclasses import fields
from typing import Any

from ..config.consume import ConsumeSettings
from ..config.messages import FileSettings
from ..config.publish import PublishSettings
from ..config.refit import ModelSettings, RefitSettings
from ..config.serve import ServeSettings
from ..config.servers import KafkaSettings, RedisSettings
from ..config.verdicts import VerdictSettings


def _names(group: Any, *, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(field.name for field in fields(group) if field.name not in without)


REDIS = _names(RedisSettings)
KAFKA = _names(KafkaSettings)
FILES = _names(FileSettings)
FIT = ("follows", *_names(ModelSettings))
CONSUME = _names(ConsumeSettings)
PUBLISH = _names(PublishSettings)
SERVE = _names(ServeSettings)
REFIT = _names(RefitSettings, without=("dead_letter_topic", "batch_size", "columns", "sheet", "skip_bad_rows"))
REBUILD = (*KAFKA, *REDIS, *_names(VerdictSettings), "group", "half_lives", "skip_expired", "archive")
DEAD_LETTERS = (*KAFKA, *REDIS, "dead_letter_topic", "schema_registry")
