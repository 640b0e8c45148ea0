"""Where Redis and Kafka are."""

from collections.abc import Mapping
from dataclasses import dataclass

from .parsers import parse_name, parse_options
from .spec import setting


@dataclass(frozen=True, kw_only=True)
class RedisSettings:
    """A namespace on a Redis server."""

    redis: str = setting("redis://127.0.0.1:6379", "URL", str, "The Redis server.", secret=True)
    namespace: str = setting("default", "NAME", parse_name, "Keeps this stream's keys apart from others'.")


@dataclass(frozen=True, kw_only=True)
class BrokerSettings:
    """A Kafka cluster."""

    kafka: str = setting("127.0.0.1:9092", "HOST:PORT", str, "Kafka's bootstrap servers.")
    kafka_option: Mapping[str, str] = setting(
        "", "NAME=VALUE", parse_options, "A librdkafka option; may be repeated.", secret=True
    )


@dataclass(frozen=True, kw_only=True)
class KafkaSettings(BrokerSettings):
    """A topic on it."""

    topic: str = setting("messages", "NAME", parse_name, "The topic of scored messages.")
