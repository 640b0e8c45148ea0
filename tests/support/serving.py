"""A small town with subjects, and the HTTP server in front of it."""

import http.client
import json
import threading
from contextlib import closing, contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from slant_core import fit
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.serve.server import Server

from . import reference
from .crowds import DAY, MONDAY, on_topics
from .stack import Stack

TOKEN = "a-token-for-tests"
ODD_IDS = ["a/b c%20+&=#?", "=SUM(A1)", '<img src=x onerror="document.title=1">', "Zoë\n\0", "7", "null", "ß" * 128]
END = MONDAY + 2 * DAY
TOWN = on_topics(2, users=40, per_day=25)
ROWS = [(*row, about) for row, about in zip(reference.rows_of(TOWN), TOWN.subjects.lists(), strict=True)]
# One user turns at the end, and each odd id is a user and a subject.
ROWS += [("u0007", END + number, -3.0, ["figs"]) for number in range(12)]
ROWS += [(name, END + number, 0.5, [name]) for name in ODD_IDS for number in range(3)]
PUBLISHING = {"stale_after": 86400}


@contextmanager
def consumed_town(kafka, folder):
    with redis_server(free_port()) as redis, closing(Stack(kafka, redis.connection_url, folder, "default")) as stack:
        kafka.create_topic(stack.topic, 1)
        stack.send_about(ROWS)
        stack.consume(subject_field="about")
        stack.activate(fit(TOWN))
        yield stack


class Reply(NamedTuple):
    status: int
    body: Any
    headers: Any


class Caller:
    def __init__(self, url, token=None):
        self.url = url
        self.address = (urlsplit(url).hostname, urlsplit(url).port)
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, method, target, body=None, **headers):
        with closing(http.client.HTTPConnection(*self.address, timeout=90)) as connection:
            connection.request(method, target, body, self.headers | headers)
            return read_reply(connection.getresponse())

    def get(self, path, **query):
        return self.request("GET", f"{path}?{urlencode(query)}")

    def post(self, **body):
        return self.request("POST", "/v1/forecasts", json.dumps(body))


def read_reply(response):
    content = response.read()
    is_json = response.headers.get_content_type() == "application/json"
    return Reply(response.status, json.loads(content) if is_json else content.decode(), response.headers)


@contextmanager
def server_of(stack, **settings):
    """In this process. The caller has the token, if there is a file of tokens."""
    settings = stack.settings(**({"address": ("127.0.0.1", 0)} | PUBLISHING | settings))
    with closing(Server(settings, threading.Event())) as server, server.health.probing():
        yield Caller(server.url, settings.token_file and TOKEN)
