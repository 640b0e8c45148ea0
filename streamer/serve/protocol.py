"""uvicorn's HTTP, with limits on a request's head and on its time, of which it has none."""

import asyncio
from http import HTTPStatus
from typing import Any

import httptools
import msgspec
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from .bodies import Error

REQUEST_SECONDS = 5.0
LARGEST_HEAD = 32_768
_LINGER_SECONDS = 1.0


class LimitedProtocol(HttpToolsProtocol):
    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._deadline: asyncio.TimerHandle | None = None
        self._head_bytes = 0
        self._is_in_body = False
        self._is_whole = False
        self._is_refused = False
        self._start_deadline()

    def connection_lost(self, exc: Exception | None) -> None:
        self._end_deadline()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_refused:
            return
        self._unset_keepalive_if_required()
        self._is_whole = False
        self._head_bytes += 0 if self._is_in_body else len(data)
        try:
            self._parse(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            if self._head_bytes <= LARGEST_HEAD or not isinstance(error.__context__, OverflowError):
                return self._refuse(HTTPStatus.BAD_REQUEST, f"this is no valid HTTP request: {_cause(error)}")
        if self._head_bytes > LARGEST_HEAD:
            cause = f"the URL and the headers are over {LARGEST_HEAD:,} bytes; POST /v1/forecasts takes many users"
            self._refuse(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, cause)
        elif not self._is_whole:
            self._start_deadline()

    def on_message_begin(self) -> None:
        self._is_whole = False
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = len(self.url) + sum(len(name) + len(value) for name, value in self.headers)
        if self._head_bytes > LARGEST_HEAD:
            raise OverflowError  # which ends the parsing
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            self._is_in_body = True
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if self._is_in_body:
            self._is_in_body = False
            self._is_whole = True
            self._end_deadline()
            super().on_message_complete()

    def _parse(self, data: bytes) -> None:
        """Java's client offers HTTP/2 by default, and the parser drops the body of a request with such an offer."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as offer:
            headers = [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
            head = b"\r\n".join([b"%b %b HTTP/1.1" % (self.parser.get_method(), self.url), *headers, b"", b""])
            self.parser = httptools.HttpRequestParser(self)
            self.parser.feed_data(head + data[offer.args[0] :])

    def _start_deadline(self) -> None:
        if self._deadline is None:
            cause = f"the request did not arrive whole within {REQUEST_SECONDS:g} s"
            self._deadline = self.loop.call_later(REQUEST_SECONDS, self._refuse, HTTPStatus.REQUEST_TIMEOUT, cause)

    def _end_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        """What the client is still sending is dropped for a while, since closing on it would lose the answer."""
        self._is_refused = True
        self._end_deadline()
        if self.transport.is_closing():
            return
        if not (self._is_in_body and self.cycle and self.cycle.response_started):
            body = msgspec.json.encode(Error(cause))
            head = f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: application/json\r\n"
            self.transport.write(f"{head}content-length: {len(body)}\r\nconnection: close\r\n\r\n".encode() + body)
        if self.cycle:
            self.cycle.disconnected = True
            self.cycle.message_event.set()
        self.flow.resume_reading()
        self._deadline = self.loop.call_later(_LINGER_SECONDS, self.transport.abort)


def _cause(error: Exception) -> str:
    """A callback's own error would repeat the URL."""
    is_of_the_parser = isinstance(error, httptools.HttpParserError) and not error.__context__
    return str(error) if is_of_the_parser else "its method or its URL cannot be used here"
