"""The public surface of whichever release is imported, read through public names alone.

Each part maps a thing, such as a command, to what it `offers` and what it `demands` of a caller.
A later release may offer more and demand less.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import typing
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path

import redis
from prometheus_client.parser import text_string_to_metric_families
from typer.main import get_command

import slant_core
import streamer
from streamer.cli import app

SAMPLE = Path(__file__).parent / "format-1-lived-in"
WITH_SUBJECTS = Path(__file__).parent / "format-2-lived-in"
_PROTOCOLS = {"__len__", "__getitem__", "__iter__", "__enter__", "__exit__", "__str__"}
_VARYING_LABELS = {"version", "le"}
_METRICS_ROUTES = ("/", "/metrics", "/healthz", "/readyz")
_PAGE_ROUTES = ("/", "/page.css", "/page.js", "/charts.js", "/overview", "/user?id=nobody")
_PAGE_ROUTES += ("/crowd.js", "/subjects.js", "/text.js", "/subjects", "/subject?id=transport", "/stances?id=u000")


def thing(offers, demands=()):
    return {"offers": sorted(set(offers)), "demands": sorted(demands)}


def breaches(released, today):
    """Each way in which something written for `released` would fail `today`."""
    found = []
    for name, then in released.items():
        if name not in today:
            found.append(f"{name} is gone")
            continue
        now = today[name]
        found += [f"{name} no longer has: {fact}" for fact in then["offers"] if fact not in now["offers"]]
        found += [f"{name} now needs: {fact}" for fact in now["demands"] if fact not in then["demands"]]
    return found


def commands(command=None, name="slant"):
    command = command or get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    offers = [f"argument {place}" for place in range(len(arguments))]
    offers += [f"argument {place} repeats" for place, each in enumerate(arguments) if each.nargs == -1]
    offers += [fact for option in options for fact in _option_facts(option)]
    demands = [f"argument {place}" for place, each in enumerate(arguments) if each.required]
    demands += [option.opts[0] for option in options if option.required]
    found = {name: thing(offers, demands)}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def _option_facts(option):
    for flag in option.opts:
        yield flag if option.is_flag else f"{flag} VALUE"
    flag = option.opts[0]
    if option.multiple:
        yield f"{flag} repeats"
    if option.envvar:
        yield f"{flag} as {option.envvar}"
    if option.default is not None and not option.is_flag:
        yield f"{flag} defaults to {option.default}"
    if isinstance(option.default, Enum):
        yield from (f"{flag} takes {choice.value}" for choice in type(option.default))
    elif "|" in (option.metavar or ""):
        yield from (f"{flag} takes {choice}" for choice in option.metavar.split("|") if choice.islower())


def names():
    exported = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (slant_core, streamer)
        for name in package.__all__
    }
    found = {}
    for name, value in exported.items():
        found |= describe_class(name, value, exported.values()) if inspect.isclass(value) else {name: signature(value)}
    # These are not exported, but nobody can read an evaluation without them.
    horizon = _first_argument(slant_core.Evaluation, "results")
    measure = typing.get_args(typing.get_type_hints(horizon)["mse"])[1]
    found["an item of Evaluation.results"] = thing(_members(horizon))
    found["a value of its mse"] = thing(_members(measure))
    if "crowd" in typing.get_type_hints(slant_core.Evaluation):  # since 2fb24c7
        crowd = _first_argument(slant_core.Evaluation, "crowd")
        found["Evaluation.crowd"] = thing(_members(crowd))
        found["an item of its results"] = thing(_members(_first_argument(crowd, "results")))
        found["its users"] = thing(_members(typing.get_type_hints(crowd)["users"]))
    return found


def _first_argument(kind, field):
    return typing.get_args(typing.get_type_hints(kind)[field])[0]


def describe_class(name, kind, exported=()):
    bases = [base for base in kind.__mro__[1:-1] if base in exported or base.__module__ == "builtins"]
    members = _members(kind)
    methods = {member for member in members if callable(getattr(kind, member, None))}
    offers = [f"is a {base.__name__}" for base in bases]
    offers += [f"{member}()" if member in methods else member for member in members]
    found = {name: thing(offers)}
    if not issubclass(kind, BaseException):
        found[f"{name}()"] = signature(kind)
    return found | {f"{name}.{method}": signature(getattr(kind, method)) for method in methods - _PROTOCOLS}


def _members(kind):
    ours = [base for base in kind.__mro__ if not base.__module__.startswith(("builtins", "msgspec", "typing"))]
    members = {member for base in ours for member in vars(base)}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    return {member for member in members if not member.startswith("_") or member in _PROTOCOLS}


def signature(function):
    offers = []
    demands = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        name = parameter.name
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            offers.append(parameter.kind.description)
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            offers.append(f"{name} at {place}")
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            offers.append(f"{name} by name")
        if parameter.default is parameter.empty:
            demands.append(name)
        elif isinstance(parameter.default, str | int | float | tuple | None):
            offers.append(f"{name} defaults to {parameter.default!r}")
    return thing(offers, demands)


def keys(documents):
    """Every path in these JSON documents, with the type of what is there."""
    return thing(fact for document in documents for fact in _paths(document, ""))


def _paths(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, f"{path}[]")
    elif value is not None:
        kind = "text" if isinstance(value, str) else "a boolean" if isinstance(value, bool) else "a number"
        yield f"{path} is {kind}"


def _printed(slant, *arguments):
    text = slant(*arguments).out
    try:
        return keys([json.loads(text)])
    except json.JSONDecodeError:
        return keys(map(json.loads, text.splitlines()))


def offline_outputs(slant, folder):
    """`slant(*arguments).out` is what a command prints."""
    messages = SAMPLE / "messages.csv"
    model = folder / "model.slant"
    slant("fit", messages, "--follows", SAMPLE / "follows.csv", "-o", model)
    sampled = ["--method", "simulate", "--runs", "20", "--seed", "0"]
    predictions = folder / "predictions.csv"
    found = {
        "forecast": _printed(slant, "forecast", model, messages, "--json"),
        "forecast by simulation": _printed(slant, "forecast", model, messages, "--json", *sampled),
        "model inspect": _printed(slant, "model", "inspect", model, "--messages", messages, "--json"),
        "evaluate": _printed(slant, "evaluate", messages, "--json", "--predictions", predictions),
        "replay": _printed(slant, "replay", messages, "--model", model, "--json"),
    }
    slant("model", "export", model, folder)
    found["model.json"] = thing(json.loads((folder / "model.json").read_text()))
    for table in ("predictions.csv", "users.csv", "edges.csv"):
        header = (folder / table).read_text().splitlines()[0]
        found[table] = thing(header.replace('"', "").split(","))
    return found


def service_outputs(slant, folder, kafka_flags, redis_url):
    """What is printed and stored on the way from an empty topic to a lookup."""
    redis_flags = ["--redis", redis_url]
    slant("send", SAMPLE / "messages.csv", *kafka_flags)
    slant("consume", "--until-caught-up", *kafka_flags, *redis_flags)
    slant("refit", "--once", "--archive", folder, *kafka_flags, *redis_flags)
    found = {
        "publish --once": _printed(slant, "publish", "--once", "--stale-after", "1h", *redis_flags),
        "status": _printed(slant, "status", *redis_flags),
        "get": _printed(slant, "get", "u01", *redis_flags),
        "get --live": _printed(slant, "get", "u01", "--live", "--stale-after", "1ms", *redis_flags),
        "model list": _printed(slant, "model", "list", "--json", *redis_flags),
    }
    slant("publish", "--once", "--stale-after", "1ms", *redis_flags)  # only then do records say `stale`
    with redis.Redis.from_url(redis_url) as server:
        for key in ("forecast:u01", "prior", "summary", "status"):
            found[f"GET {key}"] = keys([json.loads(server.get(f"slant:default:{key}"))])
    return found


def offline_subject_outputs(slant, folder):
    messages = [WITH_SUBJECTS / "archived.csv", "--subject-field", "about"]
    model = WITH_SUBJECTS.with_name("format-2") / "scores.slant"
    slant("model", "export", model, folder)
    return {
        "forecast": _printed(slant, "forecast", model, *messages, "--json"),
        "forecast --summary": _printed(slant, "forecast", model, *messages, "--summary"),
        "evaluate": _printed(slant, "evaluate", *messages, "--quick", "--json"),
        "model.json": keys([json.loads((folder / "model.json").read_text())]),
    }


def subject_outputs(slant, redis_url):
    """What is printed and stored of the namespace in `WITH_SUBJECTS`, which the server holds."""
    flags = ["--redis", redis_url, "--namespace", "lived-in"]
    slant("publish", "--once", "--clock", "stream", "--stale-after", "1ms", *flags)
    found = {
        "get": _printed(slant, "get", *flags),
        "get --subject": _printed(slant, "get", "--subject", "AAPL", *flags),
        "get USER --subject": _printed(slant, "get", "u01", "nobody", "--subject", "AAPL", *flags),
        "subjects": _printed(slant, "subjects", "--json", *flags),
        "busiest": _printed(slant, "busiest", "--json", *flags),
        "model list": _printed(slant, "model", "list", "--json", *flags),
    }
    with redis.Redis.from_url(redis_url) as server:
        found["GET subject"] = keys([json.loads(server.get("slant:lived-in:subject:AAPL"))])
        found["HGET stances"] = keys([json.loads(server.hget("slant:lived-in:stances:u01", "AAPL"))])
        found["ZRANGE subjects"] = thing(name.decode() for name in server.zrange("slant:lived-in:subjects", 0, -1))
    return found


@contextmanager
def running_demo(folder):
    """Yield a function that gives the metrics and routes that the demo serves at that moment."""
    log = folder / "demo.log"
    flags = ["--metrics-address", "127.0.0.1:0", "--page-address", "127.0.0.1:0"]
    with log.open("wb") as output:
        demo = subprocess.Popen([sys.executable, "-m", "streamer", "demo", *flags], stdout=output, stderr=output)

    def served():
        assert demo.poll() is None, log.read_text()
        metrics = re.search(r"(http://\S+)/metrics", log.read_text())
        page = re.search(r"(http://[\d.:]+)/\s", log.read_text())
        return _served(metrics[1], page[1]) if metrics and page else {}

    try:
        yield served
    finally:
        demo.terminate()
        demo.wait()


def _served(metrics_url, page_url):
    found = {}
    for port, url, routes in (("metrics", metrics_url, _METRICS_ROUTES), ("page", page_url, _PAGE_ROUTES)):
        for route in routes:
            with suppress(urllib.error.URLError), urllib.request.urlopen(url + route, timeout=30) as reply:
                kind = reply.headers.get_content_type()
                text = reply.read().decode()
                fields = keys([json.loads(text)])["offers"] if kind == "application/json" else []
                found[f"{port} port {route}"] = thing([kind, *fields])
                if route == "/metrics":
                    found |= metric_families(text)
    return found


def metric_families(text):
    """A further label splits a series, and so changes what queries give: a family's set of labels is one fact."""
    found = {}
    for family in text_string_to_metric_families(text):
        offers = [f"is a {family.type}"]
        for sample in family.samples:
            offers.append(f"{sample.name}{{{','.join(sorted(sample.labels))}}}")
            offers += [f'{label}="{value}"' for label, value in sample.labels.items() if label not in _VARYING_LABELS]
        found[family.name] = thing(offers)
    return found
