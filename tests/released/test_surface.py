"""All that releases f849c8a and 2fb24c7 made public is still there. Additions pass."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.main import get_command

from tests.released import surface
from tests.released.surface import breaches

FILES = {"f849c8a": "surface.json", "2fb24c7": "surface-2fb24c7.json"}
RELEASED = {release: json.loads(Path(__file__).with_name(name).read_text()) for release, name in FILES.items()}


def broken(part, today):
    """The breaches of each release that has this part. The latest has all."""
    assert part in RELEASED["2fb24c7"]
    return [f"{release}: {each}" for release in RELEASED for each in breaches(RELEASED[release].get(part, {}), today)]


def test_commands_and_flags():
    assert broken("commands", surface.commands()) == []


def test_exported_names():
    assert broken("names", surface.names()) == []


def test_records_and_what_lookups_print(slant, stack):
    today = surface.service_outputs(slant, stack.folder, stack.kafka_flags, stack.redis_url)
    assert broken("service", today) == []


@pytest.mark.slow
def test_what_offline_commands_print_and_write(slant, tmp_path):
    assert broken("offline", surface.offline_outputs(slant, tmp_path)) == []


def test_records_of_subjects_and_stances(slant, valkey, server):
    assert broken("service with subjects", surface.subject_outputs(slant, valkey.connection_url)) == []


@pytest.mark.slow
def test_what_offline_commands_print_and_write_of_subjects(slant, tmp_path):
    assert broken("offline with subjects", surface.offline_subject_outputs(slant, tmp_path)) == []


@pytest.mark.slow
def test_metrics_and_routes(tmp_path):
    deadline = time.monotonic() + 180
    seen = {}
    with surface.running_demo(tmp_path) as served:
        # Some gauges wait for forecasts to be scored, and some fields come and go.
        while (found := broken("running", seen)) and time.monotonic() < deadline:
            time.sleep(1)
            for name, now in served().items():
                seen[name] = surface.thing(now["offers"] + seen.get(name, now)["offers"])
    assert found == []


@pytest.mark.parametrize(
    ("today", "compatible"),
    [
        (lambda a, b=1, c=2, *, d=3: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a: None, False),
        (lambda a, b: None, False),
        (lambda a, b=2: None, False),
        (lambda a, c=1: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, /, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_the_guard_tells_additions_to_a_signature_from_changes(today, compatible):
    released = {"f": surface.signature(lambda a, b=1: None)}
    assert (breaches(released, {"f": surface.signature(today)}) == []) == compatible


def test_the_guard_sees_changed_classes_flags_keys_and_labels():
    @dataclass
    class Then:
        size: int

    class Now:
        def __init__(self, size): ...
        def size(self): ...

    def command(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return surface.commands(get_command(app))

    def optional(seed: Annotated[int, typer.Option()] = 0): ...
    def required(seed: Annotated[int, typer.Option()]): ...

    assert breaches(*(surface.describe_class("C", kind) for kind in (Then, Now))) == ["C no longer has: size"]
    assert "slant now needs: --seed" in breaches(command(optional), command(required))
    records = ({"r": surface.keys([{"a": [{"b": value}]}])} for value in (1, "1"))
    assert breaches(*records) == ["r no longer has: .a[].b is a number"]
    families = map(surface.metric_families, ('m{a="1"} 1\n', 'm{a="1",b="2"} 1\n'))
    assert breaches(*families) == ["m no longer has: m{a}"]
