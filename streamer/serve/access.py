"""Who may ask: by a token, and by the host name that they used."""

import hashlib
import hmac
import ipaddress
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from slant_core.errors import InputError

log = logging.getLogger(__name__)

_READ_EVERY = 0.2
_LARGEST_FILE = 1_000_000


class Tokens:
    """Those in a file, which is read again as requests come. While it is unusable, no token is valid."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._digests = _read_digests(path)
        self._read_at = time.monotonic()

    def admit(self, authorization: bytes) -> bool:
        """Digests have one length, and all are compared, so the time tells nothing of any token."""
        if time.monotonic() > self._read_at + _READ_EVERY:
            self._read_again()
        scheme, _, token = authorization.partition(b" ")
        given = hashlib.sha256(token.strip()).digest()
        matches = [hmac.compare_digest(given, digest) for digest in self._digests]
        return scheme.lower() == b"bearer" and any(matches)

    def _read_again(self) -> None:
        self._read_at = time.monotonic()
        try:
            digests = _read_digests(self._path)
        except InputError as error:
            if self._digests:
                log.error("%s; every request is refused until it has one", error)
            digests = []
        if digests and digests != self._digests:
            log.info("the token file has changed, and holds %d now", len(digests))
        self._digests = digests


def _read_digests(path: Path) -> list[bytes]:
    """No error repeats anything of the file."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"--token-file gives no token: {error.strerror}") from None  # its name might be a token
    if len(content) > _LARGEST_FILE or b"\0" in content:
        raise InputError(f"{path} gives no token: it must be a short text in UTF-8, with a token on each line")
    lines = map(bytes.strip, content.removeprefix(b"\xef\xbb\xbf").splitlines())
    if not (tokens := [line for line in lines if line and not line.startswith(b"#")]):
        raise InputError(f"{path} holds no token")
    return [hashlib.sha256(token).digest() for token in tokens]


class Hosts:
    """A site whose name was pointed at this address could otherwise read everything through a visitor's browser."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = {"localhost", *map(_host_in, names)} - {""}
        self._last_admitted: bytes | None = None

    def admit(self, header: bytes) -> bool:
        """An IP address always is, since no other site can have it as its name."""
        if header != self._last_admitted:
            host = _host_in(header.decode("latin-1"))
            if host not in self._names and _address_of(host) is None:
                return False
            self._last_admitted = header
        return True


def is_loopback(host: str) -> bool:
    address = _address_of(host)
    return address.is_loopback if address else host == "localhost"


def _address_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


def _host_in(address: str) -> str:
    with suppress(ValueError):
        return (urlsplit(f"//{address}").hostname or "").removesuffix(".")
    return ""
