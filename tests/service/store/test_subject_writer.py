"""What is published of subjects, on one server; test_cluster.py runs the same checks on a cluster."""

import threading

import pytest

from streamer.store.namespace import Namespace
from streamer.store.output.forecasts import ForecastWriter
from streamer.store.output.subjects import SubjectWriter
from tests.support import subjects


@pytest.fixture
def namespace(valkey):
    return Namespace(valkey.connection_url, "n")


def test_a_round_replaces_all_that_an_earlier_one_left(namespace):
    subjects.check_rounds_replace_each_other(namespace)


def test_nothing_is_written_or_removed_without_the_lease(namespace):
    subjects.check_the_lease_guards_subjects(namespace)


def test_a_publisher_without_subjects_needs_no_right_to_their_keys(namespace):
    namespace.redis.execute_command("ACL", "SETUSER", "default", "-zrange", "-scan")
    writer = ForecastWriter(namespace)
    with writer.round(threading.Event()):
        SubjectWriter(namespace, writer).clear()
    assert namespace.redis.keys() == []
