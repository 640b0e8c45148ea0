"""A signal ends a role, whatever the role is waiting for."""

import signal
import sys
import time
from contextlib import closing

import pytest

from tests.support.redis_servers import RedisProcess
from tests.support.stack import Running, Stack, eventually

# Taking a mutex twice blocks inside C, where no signal handler of Python's runs. `PyDLL` also keeps the GIL.
PROGRAM = """
import ctypes, sys
from streamer.runtime import shutdown

shutdown._DEADLINE_SECONDS = {deadline}
shutdown._CLOSE_SECONDS = 1
stop = shutdown.stop_on_signals()

def block(library=ctypes.CDLL):
    mutex = ctypes.create_string_buffer(64)
    library(None).pthread_mutex_lock(mutex)
    print("blocked", flush=True)
    library(None).pthread_mutex_lock(mutex)

{work}
"""


@pytest.fixture
def program(tmp_path):
    started = []

    def start(work, deadline):
        code = PROGRAM.format(work=work, deadline=deadline)
        started.append(Running([sys.executable, "-c", code], tmp_path / "log"))
        return started[-1]

    yield start
    for running in started:
        running.process.kill()
        running.process.wait()


def test_a_call_that_never_returns_is_ended_at_the_deadline(program):
    running = program("block()", deadline=1)
    running.wait_for("blocked")
    running.process.terminate()
    assert running.process.wait(60) == 1
    assert "after the signal to stop" in running.output


@pytest.mark.slow
def test_so_is_one_that_keeps_every_thread_from_running(program):
    running = program("import time; print('ready', flush=True); stop.wait(); time.sleep(0.5); block(ctypes.PyDLL)", 2)
    running.wait_for("ready")
    running.process.terminate()
    assert running.process.wait(60) in (-signal.SIGALRM, 1)


def test_a_second_signal_ends_it_at_once(program):
    running = program("block()", deadline=600)
    running.wait_for("blocked")
    running.process.terminate()
    eventually(lambda: running.process.send_signal(signal.SIGINT) or running.process.poll() is not None)
    assert running.process.returncode == 1
    assert "second signal" in running.output


def test_a_close_that_hangs_hides_no_error_and_holds_up_no_exit(program):
    running = program("with shutdown.closing_in_time(block): sys.exit(7)", deadline=600)
    assert running.process.wait(60) == 7
    assert "did not close" in running.output


@pytest.mark.slow
def test_every_role_ends_when_kafka_and_redis_hang_just_before_the_signal(apache_kafka, tmp_path):
    server = RedisProcess(tmp_path / "redis")
    with closing(Stack(apache_kafka, server.url, tmp_path)) as stack:
        apache_kafka.create_topic(stack.topic)
        stack.send([("alice", time.time(), 0.5)])
        roles = [stack.start(name) for name in ("consume", "publish", "refit")]
        roles[1].wait_for("status: current")
        roles[2].wait_for("a refit needs")
        apache_kafka.process.send_signal(signal.SIGSTOP)
        try:
            with server.frozen():
                for role in roles:
                    role.process.terminate()
                codes = [role.process.wait(60) for role in roles]
        finally:
            apache_kafka.process.send_signal(signal.SIGCONT)
            server.kill()
        for role, code in zip(roles, codes, strict=True):
            assert code == 0 or "after the signal to stop" in role.output
            assert "Traceback" not in role.output
