"""What happens to the demo's community: each of the three causes of a move in mood, and a burst."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..files.writing import write_table
from .community import BOT, BRIGADE, RALLY, SCANDAL, Community

_HOUR = 3600
_PERIOD_HOURS = 96
_FILE_START = 1_740_960_000.0  # Monday, 3 March 2025
_FILE_CALM_HOURS = 6 * 24 + 4
_FILE_HOURS = _FILE_CALM_HOURS + _PERIOD_HOURS
_SOURCES = {"web": 0.55, "app": 0.4, "api": 0.05}


class Staged(NamedTuple):
    hour: int  # of the period
    stage: Callable[[Community], None]
    description: str


STORY = (
    Staged(8, Community.rally, f"the usual critics rally against {RALLY}"),
    Staged(18, Community.shift, f"a scandal about {SCANDAL} breaks, and half of the community changes sides"),
    Staged(48, Community.burst, "a burst of messages"),
    Staged(70, Community.brigade, f"a hundred new accounts praise {BRIGADE}"),
)


def script(community: Community) -> Iterator[str | None]:
    """Each step stages what is due, if anything is, and says what it was. The story repeats."""
    for start in count(community.time, _HOUR * _PERIOD_HOURS):
        for hour, stage, description in STORY:
            while community.time < start + _HOUR * hour:
                yield None
            stage(community)
            yield description


def write_story(path: Path) -> int:
    """Write some calm days and then the story, with each message's source, and count the messages."""
    community = Community(_FILE_START)
    parts = [community.advance(_FILE_CALM_HOURS * _HOUR)]
    steps = script(community)
    while community.time < _FILE_START + _FILE_HOURS * _HOUR:
        next(steps)
        parts.append(community.advance(_HOUR))
    users = [part.users[author] for part in parts for author in part.author.tolist()]
    sources = np.random.default_rng(0).choice(list(_SOURCES), len(users), p=list(_SOURCES.values()))
    columns = {
        "user": users,
        "time": np.concatenate([part.time for part in parts]).astype(np.int64),
        "sentiment": np.concatenate([part.sentiment for part in parts]).round(3),
        "subject": [subject for part in parts if part.subjects for (subject,) in part.subjects.lists()],
        "source": ["api" if user.startswith(BOT) else str(each) for user, each in zip(users, sources, strict=True)],
    }
    write_table(columns, path)
    return len(users)
