"""Logins, encryption and least rights on real servers, with no secret in any output."""

import re
import shutil
from contextlib import closing

import pytest
import redis
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streamer import Client
from streamer.local.embedded import free_port
from tests.support import reference
from tests.support.brokers import PASSWORD, self_signed
from tests.support.data import ROOT, community, write_csv
from tests.support.redis_servers import RedisProcess
from tests.support.stack import Stack, encode, eventually
from tests.support.subjects import check_subjects_under_rules

ROWS = reference.rows_of(community()[2])
RULES = re.findall(r"^ACL SETUSER (\w+) (.*)$", (ROOT / "docs/security.md").read_text(), re.MULTILINE)


@pytest.fixture
def guarded_redis(tmp_path):
    if not (shutil.which("redis-server") and shutil.which("openssl")):
        pytest.skip("TLS needs redis-server and openssl; the embedded Valkey is built without it")
    certificate, key = self_signed(tmp_path)
    tls = [f"tls-port {(port := free_port())}", f"tls-cert-file {certificate}", f"tls-key-file {key}"]
    server = RedisProcess(tmp_path / "redis", *tls, "tls-auth-clients no", binary="redis-server")
    for user, rules in RULES:
        server.client.execute_command("ACL", "SETUSER", user, "on", f">{PASSWORD}", *rules.split())
    server.login = lambda user: f"rediss://{user}:{PASSWORD}@127.0.0.1:{port}?ssl_ca_certs={certificate}"
    yield server
    server.kill()


@pytest.mark.slow
def test_every_role_works_over_tls_under_the_documented_rules(slant, kafka, guarded_redis, tmp_path):
    stack = Stack(kafka, guarded_redis.url, tmp_path, "default")
    login = guarded_redis.login
    kafka.create_topic(stack.topic)
    stack.produce(encode(*row, id=number) for number, row in enumerate(ROWS))
    stack.produce([b"broken"])
    refit = ["refit", "--once", "--keep-models", "1", "--archive", tmp_path]
    for command in (
        ["consume", "--until-caught-up", "--id-field", "id", "--batch-size", "200"],
        refit,
        [*refit, "--force", "--kind", "paper"],
        ["rebuild", *refit[-2:]],
    ):
        assert PASSWORD not in "".join(slant(*command, *stack.kafka_flags, "--redis", login(command[0])))
    assert "agrees" in slant("verify", *refit[-2:], *stack.kafka_flags, "--redis", login("rebuild")).out
    assert "not valid JSON" in slant("dead-letters", "list", *stack.kafka_flags, "--redis", login("live")).out
    assert len(slant("model", "list", "--json", "--redis", login("refit")).records) == 1
    assert PASSWORD not in "".join(slant("publish", "--once", "--redis", login("publish")))
    with Client(login("application")) as application, Client(login("live")) as live:
        assert application.status().messages == len(ROWS) and application.summary().users == 20
        assert application.get("u01").model == live.live("u01").model != application.get("nobody").model
        with pytest.raises(redis.exceptions.NoPermissionError):
            application.live("u01")
    stack.assert_state_is(ROWS)
    slant("model", "unpin", "--redis", login("refit"))
    slant("forget", "u01", "--archive", tmp_path, "--redis", login("refit"))
    stack.assert_state_is([row for row in ROWS if row[0] != "u01"])


def test_subjects_work_under_the_documented_rules(slant, kafka, guarded_redis, tmp_path):
    with closing(Stack(kafka, guarded_redis.url, tmp_path, "default")) as stack:
        check_subjects_under_rules(slant, stack, guarded_redis.login)


def test_a_wrong_redis_password_or_certificate_is_named_and_not_repeated(slant, guarded_redis):
    url = guarded_redis.login("publish")
    wrong = slant("publish", "--redis", url.replace(PASSWORD, "hunter2"), "--metrics-address", "127.0.0.1:0", code=1)
    assert "invalid username-password" in wrong.err and "hunter2" not in wrong.err
    untrusted = slant("status", "--redis", url.partition("?")[0], code=1)
    assert "CERTIFICATE_VERIFY_FAILED" in untrusted.err and PASSWORD not in untrusted.err


@pytest.fixture
def login_file(apache_kafka, tmp_path):
    if not apache_kafka.certificate:
        pytest.skip("TLS needs openssl")

    def write(password):
        options = {"security.protocol": "SASL_SSL", "ssl.ca.location": apache_kafka.certificate}
        options |= {"sasl.mechanism": "PLAIN", "sasl.username": "slant", "sasl.password": password}
        (tmp_path / "slant.toml").write_text("[kafka-option]\n" + "".join(f'{k} = "{v}"\n' for k, v in options.items()))
        return ["--config", tmp_path / "slant.toml", "--kafka", apache_kafka.secure_address]

    return write


@pytest.mark.slow
def test_the_whole_service_over_sasl_and_tls(slant, stack, login_file):
    file = write_csv(stack.folder / "m.csv", "user,time,sentiment", ROWS)
    slant("send", file, "--topic", stack.topic, *login_file(PASSWORD))
    stack.produce([b"broken"])
    service = stack.start("run", *login_file(PASSWORD))
    service.wait_for("serving model")
    eventually(lambda: stack.applied() == len(ROWS))
    assert stack.dead_letters(1)[0]["value"] == b"broken"
    shown = f"{service.metrics()} {stack.client.status()}"
    service.stop()
    assert PASSWORD not in shown + service.output
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_a_wrong_kafka_password_is_named_and_not_repeated(slant, stack, login_file):
    flags = [*stack.redis_flags, "--topic", stack.topic, *login_file("hunter2")]
    error = slant("consume", "--until-caught-up", *flags, code=1).err
    assert "Authentication failed" in error.splitlines()[-1] and "hunter2" not in error


@pytest.fixture
def deny(apache_kafka):
    """Take a right from the user who logs in, and return the step that gives it back."""
    admin = apache_kafka.admin

    def rule(kind, name, operation, permission):
        return kind, name, ResourcePatternType.LITERAL, "User:slant", "*", operation, permission

    def take(kind, name, operation):
        denial = rule(kind, name, operation, AclPermissionType.DENY)
        rest = rule(kind, name, AclOperation.ALL, AclPermissionType.ALLOW)
        for reply in admin.create_acls([AclBinding(*rest), AclBinding(*denial)]).values():
            reply.result()
        eventually(lambda: admin.describe_acls(AclBindingFilter(*denial)).result())
        return lambda: [reply.result() for reply in admin.delete_acls([AclBindingFilter(*denial)]).values()]

    return take


@pytest.mark.slow
@pytest.mark.parametrize("operation", [AclOperation.READ, AclOperation.ALL], ids=["read", "all"])
@pytest.mark.parametrize("what", ["topic", "group"])
def test_a_missing_kafka_right_is_named_and_is_never_ready(slant, stack, login_file, deny, what, operation):
    name = stack.topic if what == "topic" else f"slant-{stack.name}"
    named = f"{what} {name!r}; grant Read"
    flags = [*stack.redis_flags, "--topic", stack.topic, *login_file(PASSWORD)]
    stack.send(ROWS)
    grant = deny(ResourceType[what.upper()], name, operation)
    assert named in slant("consume", "--until-caught-up", *flags, code=1).err.splitlines()[-1]
    for command in (["refit", "--once"], ["rebuild"]):
        # Neither joins the group.
        result = slant(*command, "--archive", stack.folder, *flags, code=1 if what == "topic" else 0)
        assert (named in result.err) == (what == "topic")

    stack.send(more := [(user, time + 1, sentiment) for user, time, sentiment in ROWS[:20]])
    consumer = stack.start("consume", *login_file(PASSWORD))
    consumer.wait_for(f"waiting: .*{named}")
    retries = 'slant_retries_total{role="consume"}'
    seen = []
    eventually(lambda: seen.append(consumer.probe("/readyz")) or consumer.metrics()[retries] > 5)
    assert {status for status, _ in seen} == {503} and named in seen[-1][1]
    grant()
    eventually(lambda: stack.applied() == len(ROWS) + len(more) and consumer.probe("/readyz")[0] == 200)
    consumer.stop()


def test_a_missing_right_to_write_dead_letters_is_named(slant, stack, login_file, deny):
    stack.kafka.create_topic(letters := f"{stack.topic}.dead-letter", 1)
    stack.produce([b"broken"])
    deny(ResourceType.TOPIC, letters, AclOperation.WRITE)
    flags = [*stack.redis_flags, "--topic", stack.topic, *login_file(PASSWORD)]
    assert f"{letters!r}; grant Write" in slant("consume", "--until-caught-up", *flags, code=1).err
