"""What is asked of the brokers about a topic, and what is made of odd answers."""

import gc
import sys
from concurrent.futures import Future
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from confluent_kafka import Uuid
from confluent_kafka.admin import AdminClient

from streamer.archive.messages import Archive
from streamer.kafka.topics import Topic
from streamer.local.embedded import built_in_cluster
from streamer.store.state.partitions import PartitionProgress, PartitionStore
from tests.support import reference
from tests.support.brokers import BuiltInKafka
from tests.support.data import community
from tests.support.stack import Stack

ROWS = reference.rows_of(community(days=1)[2])[:40]


def test_asking_for_the_topics_id_leaves_nothing_behind(apache_kafka, stack):
    topic = Topic(stack.settings())
    identity = topic.look().topic_id

    def blocks_after(questions):
        for _ in range(questions):
            topic.check_still(identity)
        gc.collect()
        return sys.getallocatedblocks()

    # A leak shows in every round, and the work of other threads only in some.
    assert identity and min(np.diff([blocks_after(200) for _ in range(5)])) < 100


def test_brokers_that_give_no_topic_id_are_warned_of_and_still_asked_about_compaction(
    apache_kafka, bare_stack, monkeypatch, caplog
):
    stack = bare_stack
    (reply := Future()).set_result(SimpleNamespace(topic_id=Uuid(0, 0)))
    monkeypatch.setattr(AdminClient, "describe_topics", lambda *_, **__: {stack.topic: reply})
    apache_kafka.create_topic(stack.topic, 1, **{"cleanup.policy": "compact"})
    stack.consume()
    assert "is compacted" in caplog.text and "give no id for topic" in caplog.text


def test_the_built_in_cluster_is_not_warned_of(valkey, tmp_path, caplog):
    with built_in_cluster() as address, closing(Stack(BuiltInKafka(address), valkey.connection_url, tmp_path)) as stack:
        stack.kafka.create_topic(stack.topic)
        topic = Topic(stack.settings())
        assert topic.look().topic_id is None
        topic.warn_of_risks()
    assert "give no id" not in caplog.text


@pytest.mark.parametrize("role", ["consume", "rebuild"])
def test_a_negative_offset_that_an_earlier_release_stored_is_no_position(stack, role):
    stack.send(ROWS)
    layout = stack.namespace.claim(stack.topic, None, 4, None, None)
    PartitionStore(stack.namespace, layout, 2).commit(None, PartitionProgress(-1001, 0, 1.0, 1.0), ())
    archive = Archive(stack.folder / "slant-archive" / stack.name)
    archive.append(None, [], stack.topic, None, {0: 0, 1: 0, 2: -1001, 3: 0}, missed=-1001)
    getattr(stack, role)()
    stack.assert_everywhere(ROWS)
    assert archive.mark().missed == 0
