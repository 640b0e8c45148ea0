from concurrent.futures import Future
from types import SimpleNamespace

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from streamer.config.stream import StreamSettings
from streamer.kafka.group import committed


def test_a_coordinator_that_is_still_loading_is_asked_again():
    loading = Future()
    loading.set_exception(KafkaException(KafkaError(KafkaError.COORDINATOR_LOAD_IN_PROGRESS)))
    loaded = Future()
    loaded.set_result(SimpleNamespace(topic_partitions=[TopicPartition("messages", 0, 7)]))
    replies = iter([loading, loaded])
    admin = SimpleNamespace(list_consumer_group_offsets=lambda *_, **__: {"group": next(replies)})
    assert committed(admin, StreamSettings(), [0])[0].offset == 7
