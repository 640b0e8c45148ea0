"""A refit that finds less in the archive than there was says what that costs."""

import shutil
import time

import pytest

from tests.support.archives import delete_before
from tests.support.data import START

ROWS = [(f"u{n % 7}", START + 60 * n, n % 5 / 4) for n in range(100)]


@pytest.fixture
def folder(stack):
    return stack.folder / "slant-archive" / stack.name


@pytest.fixture
def archive(stack, caplog):
    """Lets a newly started refit archive. Returns its warnings of a loss, and its metric."""

    def run(**settings):
        caplog.clear()
        refitter = stack.refitter(**settings)
        refitter.archive()
        warnings = "".join(message for message in caplog.messages if "lost" in message)
        return warnings, refitter.metrics.registry.get_sample_value("slant_archive_lost_timestamp_seconds")

    return run


def test_a_lost_folder_is_warned_of_with_what_can_no_longer_be_rebuilt(apache_kafka, stack, folder, archive):
    stack.send(ROWS, 0)
    delete_before(stack, 10)  # nobody has read these, so they are no loss
    stack.consume()
    assert not archive()[0]
    shutil.rmtree(folder)
    delete_before(stack, 40)
    before = time.time()
    warning, lost_at = archive()
    assert "Kafka has deleted 30 of the offsets" in warning and "can no longer be rebuilt" in warning
    assert str(folder) in warning and before <= lost_at <= time.time()
    assert archive() == ("", lost_at)

    shutil.rmtree(folder)
    stack.redis.delete(stack.keys.archived)  # an earlier release kept no note
    assert "Kafka has deleted 30 of the offsets" in archive()[0]


def test_a_loss_that_kafka_makes_good_is_told_too(stack, folder, archive):
    assert archive() == ("", 0)
    stack.send(ROWS[:50])
    assert archive() == ("", 0)
    stack.send(ROWS[50:])
    archive()
    (folder / "000000000002.parquet").unlink()
    warning, lost_at = archive()
    assert "shorter than it was" in warning and "Kafka still has the messages" in warning
    shutil.rmtree(folder)
    warning, lost_again_at = archive()
    assert "is empty" in warning and lost_again_at > lost_at > 0
    assert stack.archive() == sorted(ROWS)


def test_a_copy_in_another_folder_may_be_ahead_and_a_damaged_note_is_replaced(stack, folder, archive):
    stack.send(ROWS[:50])
    archive()
    shutil.copytree(folder.parent, stack.folder / "copy")
    stack.send(ROWS[50:])
    assert archive(archive=stack.folder / "copy") == archive() == ("", 0)
    stack.redis.set(stack.keys.archived, "[")
    assert archive() == ("", 0)
