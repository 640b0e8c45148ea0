import pytest
import typer
from typer.testing import CliRunner

from streamer.cli.flags import CONSUME, PUBLISH
from streamer.cli.options import with_settings
from streamer.config.settings import Settings
from streamer.local.embedded import free_port
from streamer.parsing.durations import format_durations, parse_half_lives


@pytest.fixture
def resolve(slant):
    def run(*flags):
        app, seen = typer.Typer(), []
        app.command()(with_settings(*CONSUME, *PUBLISH)(lambda settings: seen.append(settings)))
        assert CliRunner().invoke(app, list(map(str, flags)), catch_exceptions=False).exit_code == 0
        return seen[0]

    return run


def test_a_flag_beats_a_variable_which_beats_the_file(resolve, tmp_path, monkeypatch):
    config = tmp_path / "slant.toml"
    config.write_text(
        'topic = "file"\nnamespace = "file"\ngroup = "file"\nhorizons = ["90s", "2d"]\nskip-expired = true\n'
        'batch_size = 7\n[kafka-option]\nsasl.password = "a b,c=d"\n"client.id" = "file"\n'
    )
    monkeypatch.setenv("SLANT_TOPIC", "variable")
    monkeypatch.setenv("SLANT_NAMESPACE", "variable")
    settings = resolve("--config", config, "--topic", "flag", "-X", "client.id=flag")
    assert (settings.topic, settings.namespace, settings.group) == ("flag", "variable", "file")
    assert (settings.horizons, settings.skip_expired, settings.batch_size) == ({"90s": 90, "2d": 172800}, True, 7)
    assert settings.kafka_option == {"sasl.password": "a b,c=d", "client.id": "flag"}
    assert resolve().clock == "wall"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--horizons", "6"], "--horizons: '6' is not a duration"),
        (["--clock", "sun"], "--clock: 'sun' is not one of wall, stream"),
        (["--namespace", "a{b}"], "--namespace"),
        (["--publish-every", "0s"], "longer than zero"),
        (["--metrics-address", "9470"], "HOST:PORT"),
        (["--config", "nowhere.toml"], "nowhere.toml"),
        (["--redis", "http://:hunter2@127.0.0.1"], "must look like redis://"),
    ],
)
def test_a_wrong_setting_is_one_line_and_exit_2(slant, flags, cause):
    error = slant("publish", "--once", *flags, code=2).err
    assert cause in error and len(error.splitlines()) == 1 and "hunter2" not in error


def test_an_unknown_key_in_the_file_is_named(slant, tmp_path):
    (tmp_path / "slant.toml").write_text('topik = "x"')
    assert "'topik'" in slant("status", "--config", tmp_path / "slant.toml", code=2).err


def test_an_unreachable_redis_is_one_line_and_exit_1(slant):
    error = slant("get", "a", "--redis", f"redis://:hunter2@127.0.0.1:{free_port()}", code=1).err
    assert error.startswith("error: Redis:") and len(error.splitlines()) == 1 and "hunter2" not in error


def test_settings_do_not_show_secrets():
    assert "hunter2" not in repr(Settings(redis="redis://:hunter2@x", kafka_option={"sasl.password": "hunter2"}))


def test_formatted_durations_read_back_exactly():
    half_lives = (0.25, 90.0, 1234.5678901234, 5400.0, 86400.0)
    assert parse_half_lives(format_durations(*half_lives)) == half_lives
