"""What a replay tells its page."""

import msgspec

from ..namespace import Namespace


class Replay(msgspec.Struct, frozen=True):
    """A file of so many `messages` is being played, whose last one has the time `ends_at`."""

    messages: int
    ends_at: float
    ended: bool


def write_replay(namespace: Namespace, replay: Replay) -> None:
    namespace.redis.set(namespace.keys.replay, msgspec.json.encode(replay))


def read_replay(namespace: Namespace) -> Replay | None:
    return namespace.read(namespace.keys.replay, Replay)
