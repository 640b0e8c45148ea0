"""Naming the right that a broker found missing."""

from confluent_kafka import KafkaError

from ..errors import UnavailableError


class DeniedError(UnavailableError):
    """A role waits for the right to be granted; a one-off command ends."""


def check_rights(error: KafkaError, topic: str, group: str | None = None) -> None:
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise DeniedError(f"Kafka denies the right to read topic {topic!r}; grant Read on that topic")
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and group:
        raise DeniedError(f"Kafka denies the right to use group {group!r}; grant Read on that group, or give --group")
