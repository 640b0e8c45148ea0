"""The commands of docs/failures.md, as they are written there."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import reference
from tests.support.archives import delete_before
from tests.support.data import ROOT, community
from tests.support.redis_servers import RedisProcess
from tests.support.stack import Stack, eventually
from tests.support.subjects import with_subjects
from tests.support.tools import tool

BACK_UP, RESTORE = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/failures.md").read_text(), re.DOTALL)
_, MODEL, MESSAGES = community()
ROWS = with_subjects(reference.rows_of(MESSAGES))[:400]


def follow(commands, stack):
    tool("redis-cli")
    tool("flock")
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SLANT_REDIS": stack.redis_url,
        "SLANT_NAMESPACE": stack.name,
        "SLANT_ARCHIVE": "slant-archive",
        "SLANT_KAFKA": stack.kafka.address,
        "SLANT_TOPIC": stack.topic,
    }
    shell = ["sh", "-ec", commands]
    result = subprocess.run(shell, cwd=stack.folder, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0 and "warning" not in result.stderr, result.stdout + result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("with_redis", [True, False], ids=["both", "the archive alone"])
def test_a_backup_restores_what_kafka_has_deleted(apache_kafka, slant, stack, tmp_path, with_redis):
    consumer = stack.start("consume", "--subject-field", "about")
    stack.send_about(ROWS[:200], 0)
    eventually(lambda: stack.applied() == 200)
    stack.archive()
    stack.activate(MODEL)
    stack.send_about(ROWS[200:300], 0)
    eventually(lambda: stack.applied() == 300)
    slant("forget", "u03", "--archive", tmp_path / "slant-archive", *stack.redis_flags)
    follow(BACK_UP, stack)
    version = stack.models.active_version()
    stack.send_about(ROWS[300:], 0)
    consumer.stop()

    shutil.rmtree(tmp_path / "slant-archive")
    delete_before(stack, 200)
    server = RedisProcess(tmp_path / "new-redis")
    try:
        if with_redis:
            server.kill()
            shutil.copy(tmp_path / "dump.rdb", server.folder)
            server.start()
        with closing(Stack(stack.kafka, server.url, tmp_path, stack.name)) as restored:
            restored.topic = stack.topic
            follow(RESTORE, restored)
            kept = [row for row in ROWS if row[0] != "u03"]
            restored.assert_state_is([row[:3] for row in kept])
            restored.assert_pairs_are(kept)
            assert len(kept) < len(ROWS) and restored.models.active_version() == (version if with_redis else None)
    finally:
        server.kill()
