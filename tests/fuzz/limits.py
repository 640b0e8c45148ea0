"""The pytest plugin behind `run.py`: it caps memory and time, shares the time among the tests, and keeps notes."""

import faulthandler
import functools
import os
import resource
import time
from pathlib import Path

import pytest
from hypothesis.errors import UnsatisfiedAssumption

_FIRST_EXAMPLE_SECONDS = 300  # it may compile kernels


class _TimeIsUp(BaseException):
    """Hypothesis would take an Exception for a finding."""


def pytest_addoption(parser):
    parser.addoption("--fuzz-until", type=float)
    parser.addoption("--fuzz-notes", type=Path)
    parser.addoption("--fuzz-megabytes", type=int)
    parser.addoption("--fuzz-example-seconds", type=float)


def pytest_configure(config):
    most = config.option.fuzz_megabytes << 20
    resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    config.fuzz_stderr = os.dup(2)  # the tests' own is captured, and lost with the process


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not (handle := getattr(item.obj, "hypothesis", None)):
        return (yield)
    waiting = item.session.items[item.session.items.index(item) :]
    share = (item.config.option.fuzz_until - time.time()) / sum(hasattr(each.obj, "hypothesis") for each in waiting)
    test = handle.inner_test
    handle.inner_test = _watched(test, item, time.time() + share)
    try:
        return (yield)
    except _TimeIsUp:
        return None
    finally:
        handle.inner_test = test


def _note(folder, example):
    """It ends at a NUL, since truncating a file for each example is slow on a busy disk."""
    with os.fdopen(os.open(folder / "last", os.O_WRONLY | os.O_CREAT), "w") as file:
        file.write(example + "\0")


def _watched(test, item, end):
    option = item.config.option
    seconds = None
    failed = ""

    @functools.wraps(test)
    def watched(*arguments, **named):
        nonlocal seconds, failed
        example = f"{item.nodeid} with {named!a}"
        _note(option.fuzz_notes, example)
        with (option.fuzz_notes / "examples").open("a") as tally:
            print(item.nodeid, file=tally)
        limit = seconds or max(option.fuzz_example_seconds, _FIRST_EXAMPLE_SECONDS)
        seconds = option.fuzz_example_seconds
        faulthandler.dump_traceback_later(limit, exit=True, file=item.config.fuzz_stderr)
        try:
            test(*arguments, **named)
        except UnsatisfiedAssumption:
            raise
        except (Exception, pytest.fail.Exception):
            failed = example
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
            _note(option.fuzz_notes, failed)
        # Not before the example: Hypothesis would find that a test which draws its own data has drawn too little.
        if not failed and time.time() > end:
            raise _TimeIsUp

    return watched
