"""All that release f849c8a made public is still there. Additions pass."""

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

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


def test_commands_and_flags():
    assert breaches(RELEASED["commands"], surface.commands()) == []


def test_exported_names():
    assert breaches(RELEASED["names"], surface.names()) == []


def test_records_and_what_lookups_print(slant, stack):
    today = surface.service_outputs(slant, stack.folder, stack.kafka_flags, stack.redis_url)
    assert breaches(RELEASED["service"], today) == []


@pytest.mark.slow
def test_what_offline_commands_print_and_write(slant, tmp_path):
    assert breaches(RELEASED["offline"], surface.offline_outputs(slant, tmp_path)) == []


@pytest.mark.slow
def test_metrics_and_routes(tmp_path):
    deadline = time.monotonic() + 180
    with surface.running_demo(tmp_path) as served:
        # Some gauges wait for forecasts to be scored.
        while (found := breaches(RELEASED["running"], served())) and time.monotonic() < deadline:
            time.sleep(1)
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
