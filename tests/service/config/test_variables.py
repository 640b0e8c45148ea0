"""A SLANT_* variable that no setting reads is warned of."""

import pytest


@pytest.fixture
def warnings_with(slant, valkey, monkeypatch):
    def run(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        lines = slant("status", "--redis", valkey.connection_url, code=1).err.splitlines()
        return [line for line in lines if line.startswith("warning:")]

    return run


@pytest.mark.parametrize(
    ("mistyped", "meant"),
    [
        ("SLANT_REDDIS", "SLANT_REDIS"),
        ("SLANT_REDIS_URL", "SLANT_REDIS"),
        ("SLANT_REDIS_PORT", "SLANT_REDIS"),
        ("SLANT_KAFKA_OPTIONS", "SLANT_KAFKA_OPTION"),
        ("SLANT_REFRESH-EVERY", "SLANT_REFRESH_EVERY"),
        ("SLANT_CONFG", "SLANT_CONFIG"),
        ("slant_topic", "SLANT_TOPIC"),
    ],
)
def test_a_mistyped_variable_is_named_with_the_nearest_and_without_its_value(warnings_with, mistyped, meant):
    expected = f"warning: {mistyped} is not a setting, and is ignored; the nearest is {meant}"
    assert warnings_with(**{mistyped: "hunter2"}) == [expected]


def test_other_commands_settings_and_the_tests_data_are_not_warned_of(warnings_with):
    assert warnings_with(SLANT_KEEP_ARCHIVE="365d", SLANT_CONFIG="", SLANT_DATA="data", SLANTED="1") == []


@pytest.mark.parametrize("service", ["SLANT", "SLANT_REDIS", "SLANT_PUBLISH_PAGE"])
def test_the_variables_of_a_kubernetes_service_are_not_warned_of(warnings_with, service):
    links = {
        "SERVICE_HOST": "127.0.0.1",
        "SERVICE_PORT": "9470",
        "SERVICE_PORT_HTTP_METRICS": "9470",
        "PORT": "tcp://127.0.0.1:9470",
        "PORT_9470_TCP": "tcp://127.0.0.1:9470",
        "PORT_9470_TCP_PROTO": "tcp",
        "PORT_9470_TCP_PORT": "9470",
        "PORT_53_UDP_ADDR": "127.0.0.1",
    }
    assert warnings_with(**{f"{service}_{name}": value for name, value in links.items()}) == []
