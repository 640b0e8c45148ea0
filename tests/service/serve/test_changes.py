"""The server, the rankings and the history, while things around them change."""

import json
import re
from contextlib import closing

import pytest

from streamer import NotPublishedError
from streamer.admin.population import expire
from streamer.local.embedded import free_port
from streamer.publish import history
from streamer.serve import listening, lookups
from streamer.store.output.history import Point, read_history
from tests.support import reference
from tests.support.data import ROOT, community
from tests.support.publishing import Writer, status_of, step_until
from tests.support.redis_servers import RedisCluster, RedisProcess
from tests.support.serving import TOKEN, Caller, server_of
from tests.support.stack import Stack, eventually

_, MODEL, MESSAGES = community(users=20, days=1)
ROWS = reference.rows_of(MESSAGES)


def fill(stack, rows=ROWS):
    Writer(stack).write(rows)
    stack.activate(MODEL)


def ranked(stack):
    try:
        return {each.user for each in stack.client.ranking("positive", count=100).users}
    except NotPublishedError:
        return set()


def test_the_answer_is_503_until_redis_is_there_and_whenever_it_is_away(kafka, tmp_path, monkeypatch):
    monkeypatch.setattr(lookups, "_READ_SECONDS", 1.0)
    redis = RedisProcess(tmp_path / "redis")
    try:
        with closing(Stack(kafka, redis.url, tmp_path)) as stack:
            redis.kill()
            with server_of(stack) as api:

                def answers():
                    paths = ["/v1/forecast?user=u01", "/v1/forecast?user=u01&horizons=1h", "/v1/ranking?by=positive"]
                    replies = [api.request("GET", path) for path in paths]
                    return {(status, body.get("error", "")[:12]) for status, body, _ in replies}

                assert answers() == {(503, "Redis: Error")}
                assert (api.get("/readyz").status, api.get("/healthz").status) == (503, 200)
                redis.start()
                assert {status for status, _ in answers()} == {503}
                fill(stack)
                stack.publisher().publish()
                assert answers() == {(200, "")}
                with redis.frozen():
                    reply = api.get("/v1/forecast", user="u01")
                    assert (reply.status, reply.headers["Retry-After"]) == (503, "1") and "hangs" in reply.body["error"]
                    assert api.get("/").status == 200
                eventually(lambda: answers() == {(200, "")} and api.get("/readyz").status == 200)
    finally:
        redis.kill()


@pytest.mark.slow
def test_it_serves_and_exports_from_a_cluster(slant, kafka, tmp_path):
    with closing(RedisCluster(tmp_path)) as cluster, closing(Stack(kafka, cluster.nodes[0].url, tmp_path)) as stack:
        fill(stack)
        stack.publisher().publish()
        with server_of(stack) as api:
            users = list(MODEL.users)
            assert [each["user"] for each in api.post(users=users).body["forecasts"]] == users
            assert api.post(users=users, subject="any").status == 404
            assert len(api.get("/v1/ranking", by="negative").body["users"]) == 10
        slant("export", "-o", tmp_path / "out.jsonl", *stack.redis_flags)
    assert len((tmp_path / "out.jsonl").read_text().splitlines()) == 4 * len(users)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--address", "0.0.0.0:0"], "--token-file FILE, or --no-token"),
        (["--address", "[::]:0"], "--token-file FILE, or --no-token"),
        (["--address", "localhost.example:0"], "--token-file FILE, or --no-token"),
        (["--token-file", "blank", "--no-token"], "contradict"),
        (["--token-file", "blank"], "holds no token"),
        (["--token-file", "wide"], "UTF-8"),
        (["--token-file", "a-secret-by-mistake"], "No such file"),
    ],
)
def test_it_does_not_start_unguarded(slant, bare_stack, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(listening, "_bound", lambda *_: pytest.fail("it must not listen"))
    (tmp_path / "blank").write_text("\n# none yet\n")
    (tmp_path / "wide").write_text("secret", encoding="utf-16")
    error = slant("serve", *flags, *bare_stack.redis_flags, code=2).err
    assert cause in error and "secret" not in error


@pytest.mark.parametrize("guard", ["no_token", "token_file"])
def test_off_loopback_it_starts_with_a_token_or_with_the_flag(bare_stack, tmp_path, monkeypatch, guard):
    bound = listening._bound
    monkeypatch.setattr(listening, "_bound", lambda what, _, port: bound(what, "127.0.0.1", port))
    (path := tmp_path / "tokens").write_text(TOKEN)
    port = free_port()
    with server_of(bare_stack, address=("0.0.0.0", port), **{guard: guard == "no_token" or path}):
        assert Caller(f"http://127.0.0.1:{port}").get("/v1/about").status == (200 if guard == "no_token" else 401)


def test_a_publisher_s_page_has_the_same_routes_but_for_post_and_takes_tokens_too(bare_stack, tmp_path):
    fill(bare_stack)
    (path := tmp_path / "tokens").write_text(TOKEN)
    with closing(bare_stack.publisher(page_address=("127.0.0.1", port := free_port()), token_file=path)) as publisher:
        publisher.publish()
        page = Caller(f"http://127.0.0.1:{port}", TOKEN)
        assert page.get("/v1/forecast", user="u01").body == page.get("/user", id="u01").body
        assert page.post(users=["u01"]).status == page.get("/metrics").status == 404
        assert Caller(page.url).get("/user", id="u01").status == 401


def test_rankings_lose_a_forgotten_user_at_once_and_an_expired_one_in_the_next_round(slant, bare_stack):
    stack = bare_stack
    fill(stack, [(user, time - 1e7 * (user == "u05"), sentiment) for user, time, sentiment in ROWS])
    stack.publisher().publish()
    assert {"u03", "u05"} <= ranked(stack)
    slant("forget", "u03", "--archive", stack.folder, *stack.redis_flags)
    assert not stack.redis.exists(stack.keys.rankings)
    with closing(stack.publisher(stale_after=3600)) as publisher:
        assert step_until(publisher, lambda: ranked(stack)) & {"u03", "u05"} == {"u05"}
        assert expire(stack.namespace, 1e6) == 1
        step_until(publisher, lambda: "u05" not in ranked(stack) and ranked(stack))


@pytest.mark.parametrize("allowed", [True, False], ids=["the second release's", "the first release's"])
def test_a_publisher_under_earlier_rules_for_redis_goes_on(bare_stack, caplog, allowed):
    stack = bare_stack
    (rules,) = re.findall(r"^ACL SETUSER publish (.*)$", (ROOT / "docs/security.md").read_text(), re.MULTILINE)
    left_out = "events|windows|hdel|xadd|xtrim" + ("" if allowed else "|learnt|hset")
    rules = [rule.replace("default", stack.name) for rule in rules.split() if not re.search(left_out, rule)]
    stack.redis.execute_command("ACL", "SETUSER", "publish", "on", ">secret", *rules)
    fill(stack)
    with closing(stack.publisher(redis=stack.redis_url.replace("//", "//publish:secret@"))) as publisher:
        step_until(publisher, lambda: status_of(stack))
    assert len(stack.published()) == 20
    assert bool(ranked(stack)) == bool(read_history(stack.namespace)) == allowed
    assert (f"doing without the optional key {stack.keys.rankings}" in caplog.text) != allowed


def test_the_history_goes_on_after_a_restart_is_bounded_and_gets_over_damage(bare_stack, monkeypatch):
    monkeypatch.setattr(history, "_POINTS", 4)
    stack = bare_stack
    Writer(stack).write(ROWS)
    stack.redis.set(stack.keys.history, "damaged")
    first = stack.publisher().publish()
    stack.activate(MODEL)
    for _ in range(6):
        stack.clock.skip(10)
        last = stack.publisher().publish()
    stored = json.loads(stack.redis.get(stack.keys.history))
    times = [point["at"] for point in stored["points"]]
    assert len(times) <= 4 and times[0] < first.published_at + 25 and times[-1] > last.published_at - 5
    assert [refit["model"] for refit in stored["refits"]] == [MODEL.version]


def test_an_error_is_not_taken_across_totals_that_began_again():
    def point(scored, squared_error):
        return Point(0, 0, "m", 0, None, scored, squared_error)

    assert history._latest_error(point(400, 90), [point(0, 0), point(100, 30), point(300, 80)]) == 0.2
    assert history._latest_error(point(400, 90), [point(0, 0), point(900, 30), point(300, 80)]) is None
