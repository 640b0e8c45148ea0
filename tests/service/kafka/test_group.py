from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from streamer.config.stream import StreamSettings
from streamer.errors import UnavailableError
from streamer.kafka.group import committed


def reply_with(monkeypatch, *replies):
    kafka = Mock(committed=Mock(side_effect=replies), consume=Mock(return_value=[]))
    monkeypatch.setattr("streamer.kafka.group.new_consumer", lambda _: kafka)


@pytest.mark.parametrize("code", [KafkaError.COORDINATOR_LOAD_IN_PROGRESS, KafkaError._TIMED_OUT])
def test_a_coordinator_that_is_still_loading_or_slow_is_asked_again(monkeypatch, code):
    reply_with(monkeypatch, KafkaException(KafkaError(code)), [TopicPartition("messages", 0, 7)])
    assert committed(StreamSettings(), [0])[0].offset == 7


def test_a_refused_partition_is_not_taken_for_one_that_nobody_has_read(monkeypatch):
    refusal = KafkaError(KafkaError.TOPIC_AUTHORIZATION_FAILED)
    reply_with(monkeypatch, [SimpleNamespace(partition=0, offset=-1001, metadata=None, error=refusal)])
    with pytest.raises(UnavailableError, match="grant Read on that topic"):
        committed(StreamSettings(), [0])
