"""The page's routes. It shows individuals, so it has a port of its own, and it changes nothing."""

import heapq
import ipaddress
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import parse_qs, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from slant_core.errors import InputError

from ..client.lookups import Client
from ..config.publish import PublishSettings
from ..errors import REDIS_FAULTS, NotPublishedError, ServiceError
from ..runtime.health import describe_fault
from ..runtime.web import reply, serving
from .history import PageHistory
from .windows import MOST_SUBJECTS, Windows

log = logging.getLogger(__name__)

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/crowd.js": ("crowd.js", "text/javascript"),
    "/subjects.js": ("subjects.js", "text/javascript"),
    "/text.js": ("text.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
_POLICY = ("Content-Security-Policy", "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'")


class _PageApp:
    def __init__(self, history: PageHistory, client: Client, settings: PublishSettings) -> None:
        self._history = history
        self._client = client
        self._settings = settings
        self._hosts = _allowed_hosts(settings)
        # Each is given the query's id.
        self._routes: dict[str, Callable[[str], object]] = {
            "/overview": lambda _: self._overview(),
            "/subjects": lambda _: self._subjects(),
            "/subject": self._subject,
            "/user": client.get,
            "/stances": self._stances,
        }

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if request["REQUEST_METHOD"] != "GET":
            return reply(start, HTTPStatus.METHOD_NOT_ALLOWED, b"the page is read-only", headers=[("Allow", "GET")])
        # A site whose name was pointed at this address could otherwise read the page through a visitor's browser.
        if self._hosts and not _is_allowed(request.get("HTTP_HOST", ""), self._hosts):
            return reply(
                start, HTTPStatus.FORBIDDEN, b"open the page by its IP address, or add this name to --page-hosts"
            )
        if (path := request["PATH_INFO"]) in _FILES:
            name, kind = _FILES[path]
            return reply(
                start, HTTPStatus.OK, files(__package__).joinpath("static", name).read_bytes(), kind, [_POLICY]
            )
        if path not in self._routes:
            return reply(start, HTTPStatus.NOT_FOUND, b"there is no such page")
        try:
            content = self._routes[path](parse_qs(request["QUERY_STRING"]).get("id", [""])[0])
        except InputError as error:
            return reply(start, HTTPStatus.BAD_REQUEST, str(error).encode())
        except (*REDIS_FAULTS, ServiceError) as error:
            return reply(start, HTTPStatus.SERVICE_UNAVAILABLE, describe_fault(error).encode())
        return reply(start, HTTPStatus.OK, msgspec.json.encode(content), "application/json")

    def _overview(self) -> object:
        if (latest := self._history.latest()) is None:
            raise NotPublishedError("waiting for the first round")
        horizons = list(self._settings.horizons.items())
        expired = time.time() > latest["status"].expires_at
        return latest | {"namespace": self._settings.namespace, "horizons": horizons, "expired": expired}

    def _subjects(self) -> object:
        """The busiest, and any smaller ones that are unusual."""
        records = {record.subject: record for record in self._client.subjects(MOST_SUBJECTS)}
        for subject, windows in self._history.subjects.items():
            if windows.unusual and subject not in records:
                with suppress(NotPublishedError):  # it has expired since
                    records[subject] = self._client.subject(subject)
        return list(records.values())

    def _subject(self, subject: str) -> object:
        record = self._client.subject(subject)
        return {"record": record, "windows": self._history.subjects.get(record.subject, Windows()).described()}

    def _stances(self, user: str) -> object:
        """On the subjects that the user posts on most."""
        return heapq.nlargest(MOST_SUBJECTS, self._client.stances(user).values(), key=lambda stance: stance.intensity)


@contextmanager
def serve_page(history: PageHistory, settings: PublishSettings) -> Iterator[None]:
    with (
        Client(settings.redis, settings.namespace) as client,
        serving(_PageApp(history, client, settings), "the page", settings.page_address) as url,
    ):
        log.info("the page is at %s/", url)
        if not _allowed_hosts(settings):
            log.warning("the page answers to any host name; list its own in --page-hosts")
        yield


def _allowed_hosts(settings: PublishSettings) -> set[str] | None:
    """None allows any name: off loopback, a proxy may pass on one that only the operator knows."""
    assert settings.page_address is not None
    if settings.page_hosts is None and not _is_loopback(settings.page_address[0]):
        return None
    return {"localhost", *map(_host_in, settings.page_hosts or ())}


def _is_allowed(header: str, names: set[str]) -> bool:
    """An IP address always is, since no other site can have it as its name."""
    host = _host_in(header)
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return bool(host) and host in names


def _host_in(address: str) -> str:
    with suppress(ValueError):
        return (urlsplit(f"//{address}").hostname or "").removesuffix(".")
    return ""


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
