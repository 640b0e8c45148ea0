"""The HTTP API, rankings and exports, on one published town."""

import csv
import gzip
import http.client
import json
import os
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import msgspec
import psutil
import pyarrow.parquet
import pytest
import redis

from slant_core import InputError, __version__
from streamer import Client, NotPublishedError
from streamer.admin import export
from streamer.publish import rankings
from streamer.serve import access, protocol
from tests.support.data import ROOT
from tests.support.events import a_window, an_event, store_events, store_windows
from tests.support.serving import (
    END,
    ODD_IDS,
    PUBLISHING,
    ROWS,
    TOKEN,
    TOWN,
    Caller,
    consumed_town,
    read_reply,
    server_of,
)
from tests.support.stack import eventually
from tests.support.subjects import NUMBERS
from tests.support.tools import tool

USERS = sorted({row[0] for row in ROWS})
EVENTS = [an_event(subject, END - 3600 * hours) for hours, subject in [(9, "figs"), (6, None), (3, "figs"), (1, "7")]]
WINDOWS = [a_window(subject, END - 3600 * hours) for hours in range(9, 0, -1) for subject in ("", "figs")]


def plain(record):
    return json.loads(msgspec.json.encode(record))


def publish(town):
    """With made-up events and windows in place of any others."""
    with closing(town.publisher(**PUBLISHING)) as publisher:
        publisher.publish()
    town.redis.unlink(*town.redis.keys("*:events*"), *town.redis.keys("*:windows*"), "none")
    store_events(town.namespace, EVENTS)
    store_windows(town.namespace, WINDOWS)


@pytest.fixture(scope="module")
def town(kafka, tmp_path_factory):
    with consumed_town(kafka, tmp_path_factory.mktemp("town")) as stack:
        publish(stack)
        yield stack


@pytest.fixture(scope="module")
def api(town):
    """Under the documented rules for Redis, which allow no writing."""
    (rules,) = re.findall(r"^ACL SETUSER serve (.*)$", (ROOT / "docs/security.md").read_text(), re.MULTILINE)
    town.redis.execute_command("ACL", "SETUSER", "serve", "on", ">secret", *rules.split())
    town.read_only_url = town.redis_url.replace("//", "//serve:secret@")
    with redis.Redis.from_url(town.read_only_url) as reader, pytest.raises(redis.exceptions.NoPermissionError):
        reader.set(town.keys.status, "")
    (tokens := town.folder / "tokens").write_text(TOKEN)
    with server_of(town, redis=town.read_only_url, token_file=tokens) as caller:
        yield caller


@contextmanager
def changed(town, key, content):
    before = town.redis.get(key)
    town.redis.set(key, content)
    try:
        yield
    finally:
        town.redis.set(key, before)


@pytest.mark.parametrize("user", ["u0003", *ODD_IDS], ids=lambda user: ascii(user)[:30])
def test_a_record_and_a_stance_are_those_in_redis_whatever_the_id(town, api, user):
    assert api.get("/v1/forecast", user=user).body == json.loads(town.redis.get(town.keys.forecast(user)))
    subject = user if user in ODD_IDS else "figs"
    stance = json.loads(town.redis.hget(town.keys.stances(user), subject))
    assert api.get("/v1/forecast", user=user, subject=subject).body == stance
    assert api.get("/v1/stances", user=user).body[subject] == stance
    assert api.get("/v1/subject", name=subject).body == json.loads(town.redis.get(town.keys.subject(subject)))


@pytest.mark.parametrize("subject", [None, "figs", "never heard of"])
def test_many_users_come_in_their_order_and_a_stranger_gets_the_prior(town, api, subject):
    users = ["u0005", "a stranger", 7, "u0005", *ODD_IDS]
    expected = [town.client.get(user, subject=subject) for user in users]
    assert town.client.get_many(users, subject=subject) == expected
    found = api.post(users=users, subject=subject).body["forecasts"]
    assert [record.pop("is_prior", False) for record in found] == [user == "a stranger" for user in users]
    assert found == plain(expected)
    assert len(api.post(users=["ß" * 128] * 1000).body["forecasts"]) == 1000


def test_requests_that_share_a_call_to_redis_get_their_own_records_and_faults(town, api):
    with changed(town, town.keys.forecast("u0001"), "damaged"), ThreadPoolExecutor(20) as threads:
        replies = list(threads.map(lambda user: api.get("/v1/forecast", user=user), USERS * 3))
    assert [reply.body.get("user") for reply in replies] == [None if each == "u0001" else each for each in USERS * 3]
    assert all(reply.status == 503 and "damaged" in reply.body["error"] for reply in replies if reply.status != 200)


def test_stored_horizons_are_read_however_they_are_spelt_and_others_are_computed(town, api):
    stored = api.get("/v1/forecast", user="u0003").body
    some = {"360m": stored["forecasts"]["6h"], "1h": stored["forecasts"]["1h"]}
    assert api.get("/v1/forecast", user="u0003", horizons="360m,1h").body == stored | {"forecasts": some}

    computed = api.get("/v1/forecast", user="u0003", horizons="90m,2d", subject="figs").body
    live = plain(town.client.live("u0003", ["90m", "2d"], "figs"))
    assert computed["subject"] == "figs"
    assert computed["forecasts"] == {name: pytest.approx(each, rel=1e-3) for name, each in live["forecasts"].items()}
    many = api.post(users=["u0003", "a stranger"], horizons=[5400, "3650d"]).body["forecasts"]
    assert [list(each["forecasts"]) for each in many] == [["90m", "3650d"]] * 2
    assert [each.get("is_prior") for each in many] == [None, True]


def test_a_subject_tells_the_range_of_the_scores_that_the_model_has_seen(api):
    record = api.get("/v1/subject", name="figs").body
    assert (record["lowest"], record["highest"]) == (TOWN.sentiment.min(), TOWN.sentiment.max())


def test_the_other_records_are_the_client_s(town, api):
    client = town.client
    assert api.get("/v1/summary").body == plain(client.summary())
    assert api.get("/v1/status").body == plain(client.status())
    assert api.get("/v1/subjects").body == plain(client.subjects())
    assert api.get("/v1/subjects", count=2).body == plain(client.subjects(2))
    assert api.get("/v1/about").body == {"version": __version__, "namespace": "default"}
    assert sum(api.get("/v1/history").body["spread"]["counts"]) == len(USERS)
    assert list(api.get("/v1/stances", user="u0007", count=1).body) == ["figs"]
    assert 'slant_http_requests_total{route="/v1/about",status="200"}' in api.get("/metrics").body


@pytest.mark.parametrize(
    ("route", "query", "expected"),
    [
        ("events", {}, EVENTS),
        ("events", {"subject": ""}, EVENTS[1:2]),
        ("events", {"subject": "figs", "since": END - 5 * 3600}, EVENTS[2:3]),
        ("windows", {}, WINDOWS[::2]),
        ("windows", {"subject": "figs", "since": "2023-11-21T20:00Z"}, WINDOWS[11::2]),
    ],
)
@pytest.mark.parametrize("limit", [1, 2, 1000])
def test_pages_of_events_and_windows_join_up(api, route, query, expected, limit):
    pages = [api.get(f"/v1/{route}", **query, limit=limit).body]
    while "before" in pages[0]:
        pages.insert(0, api.get(f"/v1/{route}", **query, limit=limit, before=pages[0]["before"]).body)
    assert [row for page in pages for row in page[route]] == plain(expected)
    assert len(pages) == -(-len(expected) // limit)
    assert api.get("/v1/event", id=EVENTS[0].id).body == plain(EVENTS[0])


def test_the_first_routes_of_the_page_give_what_they_gave(town, api):
    overview = api.get("/overview").body
    assert (overview["expired"], overview["horizons"][0], overview["points"][0]["as_of"]) == (
        False,
        ["1h", 3600],
        END + 11,
    )
    assert [each["start"] for each in overview["windows"]] == [each.start for each in WINDOWS[::2]]
    assert api.get("/subject", id="figs").body["windows"][0]["expected"]["volume"] == WINDOWS[0].volume_expected
    assert api.get("/user", id="u0003").body == plain(town.client.get("u0003"))
    assert api.get("/user")[:2] == (400, "user is empty")


def test_a_record_says_that_it_is_stale_once_the_publisher_has_stopped(town):
    status = plain(town.client.status()) | {"expires_at": 1.0}
    with changed(town, town.keys.status, json.dumps(status)), server_of(town) as api:
        assert api.get("/v1/status").body["state"] == "expired"
        assert api.get("/v1/forecast", user="u0003").body["stale"]
        assert api.post(users=["u0003"], subject="figs").body["forecasts"][0]["stale"]
        assert api.get("/v1/ranking", by="positive").body["stale"]


@pytest.mark.parametrize(
    ("request_line", "body", "status", "cause"),
    [
        ("GET /v1/forecast", None, 400, "`user`"),
        ("GET /v1/forecast?user=", None, 400, "user"),
        ("GET /v1/forecast?user=%ff", None, 400, "UTF-8"),
        (f"GET /v1/forecast?user={'a' * 257}", None, 400, "256 bytes"),
        ("GET /v1/forecast?user=a&user=b", None, 400, "more than once"),
        ("GET /v1/forecast?user=a&horizon=1h", None, 400, "`horizon`"),
        ("GET /v1/forecast?user=a&horizons=-1h", None, 400, "not a duration"),
        (f"GET /v1/forecast?user=a&horizons={'x' * 9000}", None, 400, "xxx"),
        ("GET /v1/forecast?user=a&horizons=99999999d", None, 400, "3650d"),
        (f"GET /v1/forecast?user=a&horizons={'h,'.join(map(str, range(25)))}h", None, 400, "25 horizons"),
        ("GET /v1/ranking?by=best", None, 400, "best"),
        ("GET /v1/ranking?by=changed&count=101", None, 400, "100"),
        ("GET /v1/events?since=yesterday", None, 400, "yesterday"),
        ("GET /v1/events?before=nothing", None, 400, "nothing"),
        ("GET /v1/windows?since=nan", None, 400, "nan"),
        ("GET /v1/subject?name=unheard", None, 404, "no subject"),
        ("GET /v1/ranking?by=changed&subject=unheard", None, 404, "no subject"),
        ("GET /v1/event?id=1-mood-up-x", None, 404, "no event"),
        ("GET /v1/forecast/", None, 404, "no such route"),
        ("DELETE /v1/forecast?user=a", None, 405, "GET"),
        ("POST /v1/forecasts", "users=a", 400, "malformed"),
        ("POST /v1/forecasts", '{"users": "a"}', 400, "$.users"),
        ("POST /v1/forecasts", '{"users": [null]}', 400, "$.users[0]"),
        ("POST /v1/forecasts", '{"users": ["\\ud800"]}', 400, "body"),
        ("POST /v1/forecasts", '{"users": [], "horizons": [1e999]}', 400, "range"),
        ("POST /v1/forecasts?subject=figs", '{"users": []}', 400, "no query"),
        ("POST /v1/forecasts", json.dumps({"users": ["a"] * 1001}), 400, "1000"),
        ("POST /v1/forecasts", "[" * 100_000, 400, "object"),
        ("POST /v1/forecasts", " " * 3_000_000, 413, "2,000,000 bytes"),
        ("POST /v1/forecasts", [b" " * 100_000] * 30, 413, "2,000,000 bytes"),
        (f"GET /v1/forecast?user={'a' * 40_000}", None, 431, "32,768 bytes"),
        (f"GET /v1/forecast?user={'a' * 2_000_000}", None, 431, "32,768 bytes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_its_cause(api, request_line, body, status, cause):
    reply = api.request(*request_line.split(), body)
    assert reply.status == status and cause in reply.body["error"] and len(reply.body["error"]) <= 500


HEAD = f"POST /v1/forecasts HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n".encode()


def sent(api, content):
    connection = socket.create_connection(api.address, timeout=20)
    connection.sendall(content)
    return connection


def reply_on(connection):
    with connection, closing(http.client.HTTPResponse(connection)) as response:
        response.begin()
        return read_reply(response)


@pytest.mark.parametrize(
    "content",
    [
        b"hello\r\n\r\n",
        b"GET /\xff HTTP/1.1\r\n\r\n",
        HEAD + b"Content-Length: -1\r\n\r\n",
        HEAD + b"Transfer-Encoding: chunked\r\n\r\nxyz\r\n",
    ],
)
def test_what_is_not_http_is_told_so(api, content):
    reply = reply_on(sent(api, content))
    assert reply.status == 400 and "no valid HTTP" in reply.body["error"]


def test_a_request_that_offers_http_2_keeps_its_body(api):
    offer = b'Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 17\r\n\r\n{"users": ["al"]}'
    assert reply_on(sent(api, HEAD + offer)).body["forecasts"][0]["user"] == "al"


def test_slow_requests_are_cut_off_and_hold_up_nobody(api, monkeypatch, caplog):
    monkeypatch.setattr(protocol, "REQUEST_SECONDS", 1.5)
    slow = [sent(api, part) for part in [b"", b"\r\n", HEAD, HEAD + b"Content-Length: 9\r\n\r\n{"] * 25]
    assert api.get("/v1/forecast", user="u0003").status == api.post(users=["u0003"]).status == 200
    answers = {(status, body["error"]) for status, body, _ in map(reply_on, slow)}
    assert answers == {(408, "the request did not arrive whole within 1.5 s")} and not caplog.records


@pytest.mark.parametrize("token", [None, "wrong", TOKEN[:-1], TOKEN + "x", "\xe9"])
def test_every_route_but_the_probes_and_the_page_s_files_needs_the_token(api, token):
    stranger = Caller(api.url, token)
    documented = [(method, path) for path, each in api.get("/openapi.json").body["paths"].items() for method in each]
    others = ["/openapi.json", "/metrics", "/overview", "/user", "/stances", "/subject", "/subjects", "/unknown"]
    assert len(documented) == 13
    for method, path in [*documented, *(("get", path) for path in others)]:
        status, body, headers = stranger.request(method.upper(), f"{path}?token={TOKEN}")
        assert (status, list(body), headers["WWW-Authenticate"]) == (401, ["error"], "Bearer")
    assert {stranger.get(path).status for path in ("/", "/page.js", "/page.css", "/healthz")} == {200}
    eventually(lambda: stranger.get("/readyz")[:2] == (200, "ok\n"))


def test_tokens_are_rotated_without_a_restart_and_never_logged(town, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(access, "_READ_EVERY", 0)
    caplog.set_level(1)
    (path := tmp_path / "tokens").write_text("first-secret\n")
    with server_of(town, token_file=path) as api:

        def admitted():
            tokens = ["first-secret", "second-secret", "# a note", " "]
            return [token for token in tokens if Caller(api.url, token).get("/v1/status").status == 200]

        assert admitted() == ["first-secret"]
        path.write_bytes(b"\xef\xbb\xbffirst-secret\r\n# a note\r\n\r\n second-secret \r\n")
        assert admitted() == ["first-secret", "second-secret"]
        path.unlink()
        assert admitted() == []
        path.write_text("second-secret")
        assert admitted() == ["second-secret"]
    assert "every request is refused" in caplog.text and "secret" not in caplog.text


def test_without_a_token_only_local_names_are_answered(town, api):
    with server_of(town) as open_api:
        assert open_api.request("GET", "/v1/status", Host="elsewhere.example").status == 403
        assert open_api.request("GET", "/v1/status", Host="localhost:1").status == 200
    assert api.request("GET", "/v1/status", Host="behind-a-proxy.example").status == 200


@pytest.mark.slow
def test_schemathesis_finds_no_crash_and_no_departure_from_the_schema(api, tmp_path):
    command = [tool("schemathesis"), "run", f"{api.url}openapi.json", "--header", f"Authorization: Bearer {TOKEN}"]
    # A schema cannot say that an id has 256 bytes at most, or what a date is. So some values that fit it are refused.
    command += ["--checks", "all", "--exclude-checks", "positive_data_acceptance", "--request-timeout", "90"]
    command += ["--phases", "examples,coverage,fuzzing", "--seed", "1", "--max-examples", "25"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0 and "Tested: 13" in result.stdout, result.stdout + result.stderr


def test_the_curl_examples_in_the_docs_give_what_they_show(api):
    page = (ROOT / "docs/http.md").read_text()
    examples = re.findall(r"```sh\n(curl .*?)```\n\n```json\n(.*?)```", page, re.DOTALL)
    assert len(examples) == len(re.findall("^curl ", page, re.MULTILINE)) > 4
    for command, shown in examples:
        command = command.replace("http://127.0.0.1:9471/", api.url).replace("alice", "u0003").replace("AAPL", "figs")
        environment = os.environ | {"TOKEN": TOKEN, "no_proxy": "*"}
        run = subprocess.run(command.replace("curl", tool("curl")), shell=True, env=environment, capture_output=True)
        assert_has_the_shape(json.loads(run.stdout), json.loads(shown))


def assert_has_the_shape(found, shown):
    """The docs leave out some fields and rows."""
    if isinstance(shown, dict | list):
        for place, value in shown.items() if isinstance(shown, dict) else enumerate(shown):
            assert_has_the_shape(found[place], value)
    else:
        assert isinstance(found, str) == isinstance(shown, str)


@pytest.mark.slow
def test_a_server_of_stored_records_starts_as_a_role_and_loads_no_numba(town):
    server = town.start("serve", "--address", "127.0.0.1:0")
    api = Caller(server.wait_for(r"the page are at (\S+)")[1])
    for path in ("/v1/forecast?user=u0003&horizons=6h", "/v1/ranking?by=changed", "/v1/events", "/v1/history"):
        assert api.request("GET", path).status == 200
    assert server.metrics()['slant_http_requests_total{route="/v1/forecast",status="200"}'] == 1
    libraries = str(psutil.Process(server.process.pid).memory_maps())
    assert set(re.findall("numba|numpy|hiredis", libraries)) == {"hiredis"}
    server.stop()
    assert "u0003" not in server.output


def recent_minus_earlier(rows, half_lives, now):
    """The definition in docs/lookups.md, message by message."""
    for half_life in half_lives:
        weights = [0.5 ** ((now - row[1]) / half_life) for row in rows]
        if sum(weights) >= 5:
            rest = [1 - weight for weight in weights]
            means = [sum(w * row[2] for w, row in zip(each, rows, strict=True)) / sum(each) for each in (weights, rest)]
            return means[0] - means[1] if sum(rest) >= 5 else None
    return None


@pytest.mark.parametrize("subject", [None, "figs", "pears"])
def test_rankings_are_those_of_a_sort_of_everyone_with_enough_messages(town, api, subject):
    state = town.state()
    rows = {user: [row for row in ROWS if row[0] == user and subject in (None, *row[3])] for user in USERS}
    opinions = {user: town.client.get(user, subject=subject).opinion for user in USERS if len(rows[user]) >= 5}
    changes = {user: recent_minus_earlier(rows[user], state.half_lives, state.time) for user in opinions}
    orders = {
        "positive": sorted(opinions, key=opinions.get, reverse=True),
        "negative": sorted(opinions, key=opinions.get),
        "changed": sorted(filter(changes.get, changes), key=lambda user: -abs(changes[user])),
    }
    assert 20 < len(opinions) < len(USERS) and (subject == "pears" or orders["changed"][0] == "u0007")
    for by, users in orders.items():
        ranking = town.client.ranking(by, subject, 100)
        expected = [(user, opinions[user], len(rows[user]), pytest.approx(changes[user])) for user in users]
        assert list(map(msgspec.structs.astuple, ranking.users)) == expected
        query = {"by": by, "count": 3} | ({"subject": subject} if subject else {})
        assert api.get("/v1/ranking", **query).body == plain(ranking) | {"users": plain(ranking.users[:3])}


def test_only_the_leaders_are_stored_and_a_ranking_is_one_call(town, monkeypatch):
    orders = [(by, subject) for by in ("positive", "negative", "changed") for subject in (None, "figs", "dates")]

    def leaders(by, subject, count):
        return [each.user for each in town.client.ranking(by, subject, count).users]

    expected = [leaders(by, subject, 2 if subject else 4) for by, subject in orders]
    with monkeypatch.context() as patch:
        for name, value in {"MOST_RANKED": 4, "_LARGE_SUBJECTS": 0, "_SMALL_DEPTH": 2, "_ROWS_AT_ONCE": 7}.items():
            patch.setattr(rankings, name, value)
        publish(town)
    assert len(json.loads(town.redis.hget(town.keys.rankings, ""))["users"]) <= 12
    calls = town.redis.info("commandstats")["cmdstat_hmget"]["calls"]
    assert [leaders(by, subject, 100) for by, subject in orders] == expected
    assert town.redis.info("commandstats")["cmdstat_hmget"]["calls"] == calls + len(orders)
    publish(town)


def test_the_ranking_command_and_what_cannot_be_ranked(slant, town):
    (first,) = slant("ranking", "changed", "--subject", "figs", "--count", 1, "--json", *town.redis_flags).records
    assert first["user"] == "u0007" and first["change"] < -2
    assert slant("ranking", "changed", *town.redis_flags).out.splitlines()[1].startswith("u0007")
    assert "5 messages" in slant("ranking", "positive", "--subject", "7", *town.redis_flags).err
    assert "positive, negative, changed" in slant("ranking", "best", *town.redis_flags, code=2).err
    with pytest.raises(InputError, match="count"):
        town.client.ranking("positive", count=0)
    with Client(town.redis_url, "other") as other, pytest.raises(NotPublishedError, match="no rankings"):
        other.ranking("positive")


def read_table(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="") as file:
        if ".jsonl" in path.suffixes:
            return list(map(json.loads, file))
        rows = list(csv.DictReader(file))
    return [{name: cell if name == "user" else float(cell) for name, cell in row.items()} for row in rows]


@pytest.mark.parametrize("name", ["out.parquet", "out.csv", "out.jsonl", "out.csv.gz"])
@pytest.mark.parametrize("subject", [None, "figs"])
def test_an_export_has_a_row_for_each_user_and_horizon(slant, town, api, tmp_path, monkeypatch, name, subject):
    monkeypatch.setattr(export, "_USERS_AT_ONCE", 7)
    scan = redis.Redis.scan_iter
    monkeypatch.setattr(redis.Redis, "scan_iter", lambda *given: iter([*scan(*given), *scan(*given)]))  # as it may
    slant("export", "-o", tmp_path / name, *(["--subject", subject] if subject else []), "--redis", town.read_only_url)
    expected = []
    for record in town.client.get_many({row[0] for row in ROWS if subject in (None, *row[3])}, subject=subject):
        user = "'=SUM(A1)" if record.user == "=SUM(A1)" and ".csv" in name else record.user
        for horizon, outlook in zip([0, 3600, 21600, 86400], [record, *record.forecasts.values()], strict=True):
            numbers = {number: getattr(outlook, number) for number in NUMBERS}
            expected.append({"user": user, "as_of": record.as_of, "horizon": horizon} | numbers)
    found = read_table(tmp_path / name)
    assert sorted(found, key=lambda row: row["user"]) == sorted(expected, key=lambda row: row["user"])
    assert list(found[0]) == list(expected[0])


@pytest.mark.parametrize("name", ["out.parquet", "out.csv", "out.jsonl"])
def test_a_failed_export_leaves_the_earlier_file_and_nothing_else(slant, town, tmp_path, monkeypatch, name):
    monkeypatch.setattr(export, "_USERS_AT_ONCE", 7)
    (path := tmp_path / name).write_text("earlier")
    last = list(town.redis.scan_iter(town.keys.forecast("*"), 2000))[-1]
    with changed(town, last, "damaged"):
        assert "damaged" in slant("export", "-o", path, *town.redis_flags, code=1).err
    assert "no subject" in slant("export", "-o", path, "--subject", "unheard", *town.redis_flags, code=1).err
    assert "nothing is published" in slant("export", "-o", path, *town.redis_flags, "--namespace", "other", code=1).err
    assert ".parquet" in slant("export", "-o", tmp_path / "out.xlsx", *town.redis_flags, code=2).err
    assert "no folder" in slant("export", "-o", tmp_path / "none" / name, *town.redis_flags, code=2).err
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")
