"""Any text of a setting, and any layout in Redis, gives a value or the project's own error."""

import dataclasses
import json
import math

import msgspec
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamer import ServiceError
from streamer.config.settings import Settings
from streamer.config.verdicts import VerdictSettings, rules_of, settings_of
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.parsing.durations import format_durations, parse_duration
from streamer.store.namespace import Layout, Namespace
from tests.fuzz.values import REFUSED, any_text, json_bytes, json_values, mistyped, number_texts, outcome

PARSERS = {field.name: field.metadata["spec"].parse for field in dataclasses.fields(Settings)}
RULES = [field.name for field in dataclasses.fields(VerdictSettings) if field.repr and field.name != "fold_subjects"]
USUAL = ["1h,6h", "none", "true", "-1,1", "a=1,b=-1", "op=c,r", "[::1]:80", "http://u:p@h:1/x", "a='b c'", "ms", "a.0"]
LAYOUT = msgspec.to_builtins(Layout.of((60.0, 3600.0), "posts", "id", 4, 0, subjects=True, folded=True))

durations = st.builds(str.__add__, number_texts, st.sampled_from(["ms", "s", "m", "h", "d"]))
pairs = st.builds(lambda a, mark, b: a + mark + b, number_texts, st.sampled_from(",:="), number_texts)
texts = mistyped(st.sampled_from(USUAL)) | durations | number_texts | pairs | any_text


@given(texts)
@example("9" * 5000)
@example(":" + "9" * 5000)
def test_any_text_of_any_setting_is_read_or_refused(text):
    for name, parse in PARSERS.items():
        value = outcome(parse, text)
        assert not (isinstance(value, float) and math.isnan(value))
        if value is not REFUSED and name in RULES:
            settings = VerdictSettings(**{name: value})
            assert rules_of(settings_of(rules_of(settings), settings)) == rules_of(settings)


@given(durations)
@example("0.01ms")
def test_any_duration_is_written_so_that_it_reads_back(text):
    if (seconds := outcome(parse_duration, text)) is not REFUSED:
        assert 0 <= seconds < math.inf and parse_duration(format_durations(seconds)) == seconds


@pytest.fixture(scope="module")
def namespace():
    with redis_server(free_port()) as server:
        yield Namespace(server.connection_url, "fuzz")


@given(
    st.dictionaries(st.sampled_from(list(LAYOUT)), json_values, max_size=2).map(lambda odd: json_bytes(LAYOUT | odd))
    | mistyped(st.just(json.dumps(LAYOUT))).map(lambda text: text.encode(errors="surrogateescape"))
    | st.binary()
)
@example(b'{"a":' + b"[" * 100_000)
def test_any_stored_layout_can_be_used_or_is_refused(namespace, content):
    namespace.redis.set(namespace.keys.layout, content)
    try:
        layout = namespace.layout()
    except ServiceError as error:
        assert "layout" in str(error)
        return
    assert layout.tag and all(0 < life < math.inf for life in namespace.kept_half_lives(None))
    assert namespace.subject_name("A") == ("a" if layout.folded else "A")
    claimed = outcome(namespace.claim, layout.topic, layout.topic_id, 1, None, None, layout.subjects, layout.folded)
    assert claimed is REFUSED or (claimed == namespace.layout() and claimed.tag == layout.tag)


@given(st.binary(max_size=40))
def test_any_member_of_the_forgotten_leaves_the_others_forgotten(namespace, member):
    namespace.redis.delete(namespace.keys.forgotten)
    namespace.redis.sadd(namespace.keys.forgotten, "0" * 32, member)
    assert "0" * 32 in namespace.forgotten()
