"""Taking forgotten users, and subjects that only they wrote on, out of the stored events and windows."""

import logging
from collections.abc import Callable, Collection, Iterator
from itertools import chain

import msgspec
from redis.exceptions import NoPermissionError

from slant_core.events.records import Event

from ..decoding import DamagedError, decode_json
from ..digests import Digests, digest
from ..namespace import Namespace
from .events import FIELD, EventStore
from .leased_writes import paged
from .windows import ClosedWindows

log = logging.getLogger(__name__)

_ENTRIES_AT_ONCE = 500

# XDEL only marks an entry, whose bytes stay. So all are written again under their ids, which keeps readers' places.
# ARGV: the field, and then pairs of an entry's id and its new content, which is empty to drop it.
_REWRITE = """
for _, command in ipairs({{'XADD', KEYS[1], '*', 'a', 'b'}, {'XSETID', KEYS[1], '0'}}) do
    if not redis.acl_check_cmd(unpack(command)) then return redis.error_reply('NOPERM no right to ' .. command[1]) end
end
local changed = {}
for at = 2, #ARGV, 2 do changed[ARGV[at]] = ARGV[at + 1] end
local entries = redis.call('XRANGE', KEYS[1], '-', '+')
redis.call('XTRIM', KEYS[1], 'MAXLEN', 0)
if redis.pcall('XSETID', KEYS[1], '0-0').err then redis.call('UNLINK', KEYS[1]) end
for _, entry in ipairs(entries) do
    local content = changed[entry[1]] or entry[2][2]
    if content ~= '' then redis.call('XADD', KEYS[1], entry[1], ARGV[1], content) end
end
"""

_Scrub = Callable[[bytes], bytes]


def forget_in_events(namespace: Namespace, forgotten: Digests, subjects: Collection[str]) -> None:
    """An event keeps its numbers. One on such a subject is deleted."""

    def scrub(content: bytes) -> bytes:
        """What is damaged cannot be searched, so it is dropped."""
        try:
            event = decode_json(content, Event, "an event")
        except DamagedError:
            return b""
        kept = event.among(lambda user: digest(user) not in forgotten, lambda subject: subject not in subjects)
        return content if kept == event else msgspec.json.encode(kept) if kept else b""

    try:
        _scrub_latest(namespace, scrub)
        _scrub_stream(namespace, scrub)
        for start in ClosedWindows(namespace).starts() if subjects else ():
            for command in paged("HDEL", namespace.keys.window(start), list(subjects)):
                namespace.redis.execute_command(*command)
    except NoPermissionError as error:
        log.warning(
            "if publishers store events, those may still name forgotten users; "
            "add the rights in docs/security.md, and forget them again: %s",
            error,
        )


def _scrub_latest(namespace: Namespace, scrub: _Scrub) -> None:
    key = namespace.keys.latest_events
    for name, content in namespace.redis.hscan_iter(key, count=_ENTRIES_AT_ONCE):
        if not (scrubbed := scrub(content)):
            for (command,) in EventStore(namespace).removals([name]):
                namespace.redis.execute_command(*command)
        elif scrubbed != content:
            namespace.redis.hset(key, name, scrubbed)


def _scrub_stream(namespace: Namespace, scrub: _Scrub) -> None:
    changed = [(name, scrubbed) for name, content in _entries(namespace) if (scrubbed := scrub(content)) != content]
    if changed:
        namespace.redis.eval(_REWRITE, 1, namespace.keys.events, FIELD, *chain.from_iterable(changed))


def _entries(namespace: Namespace) -> Iterator[tuple[bytes, bytes]]:
    after = b"-"
    while page := namespace.redis.xrange(namespace.keys.events, after, count=_ENTRIES_AT_ONCE):
        yield from ((name, fields.get(FIELD.encode(), b"")) for name, fields in page)
        after = b"(" + page[-1][0]
