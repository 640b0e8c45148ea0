"""What a refit learns from: the messages of its window, the state before them, and the graph.

Its cost follows the messages that it fits and those that are new since the last, and not the age of the archive.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from slant_core import Follows, Messages
from slant_core.data import Subjects
from slant_core.evaluation.review import window_start
from slant_core.fitting.adaptive.seasonality import CYCLE_HOURS
from slant_core.history.past import Hourly, Past
from slant_core.history.record import LAST
from slant_core.history.state import advanced, summed
from slant_core.numerics.arrays import positions

from ..archive.follows import FollowChanges
from ..archive.history import Basis, History, Reach
from ..archive.messages import SUBJECTS, Archive, read_mark, with_subjects
from ..config.refit import RefitSettings
from ..files.columns import messages_from_arrow
from ..files.follows import read_follows
from ..files.subjects import folded, subjects_from_arrow
from ..store.digests import Digests, listed
from ..store.namespace import Namespace

_COLUMNS = ["user", "time", "sentiment"]


class TrainingData(NamedTuple):
    past: Past
    messages: Messages


def training_data(
    archive: Archive,
    settings: RefitSettings,
    half_lives: tuple[float, ...],
    namespace: Namespace,
    beat: Callable[[], None],
) -> TrainingData:
    """Without the users and pairs that have expired.

    The messages have subjects, and the past's state has pairs, exactly if the namespace keeps subjects.
    """
    layout = namespace.layout()
    if layout and settings.subject_field:
        namespace.check_subjects(layout, wanted=True)
    if layout and settings.fold_subjects:
        namespace.check_folding(layout, wanted=True)
    folds = layout.folded if layout else settings.fold_subjects
    subjects = layout.subjects if layout else bool(settings.subject_field)  # no consumer may have started yet
    generation = layout.generation if layout else 0
    since = archive.since()
    cutoff = _cutoff(archive, settings, beat)
    history = History(archive.folder)
    basis = Basis(half_lives, since if since > -math.inf else None, generation, subjects=subjects, folded=folds)
    past, reach = history.read(basis, cutoff)
    sequence = reach.sequence
    recent = []
    for path in _files_beyond(archive, reach):
        beat()
        table = with_subjects(archive.folder.read(path)) if subjects else archive.folder.read(path, _COLUMNS)
        times = table["time"].to_numpy()
        new_to_past = (times >= reach.cutoff) | (int(path.stem) > reach.sequence)
        past = _extended(past, _messages([table.filter(new_to_past & (times >= since) & (times < cutoff))], basis))
        recent.append(table.filter(times >= max(cutoff, since)))
        sequence = max(sequence, int(path.stem))
    data = _without_expired(TrainingData(past, _messages(recent, basis)), settings.expire_after)
    if data.past.state.users or history.path.exists():
        history.write(data.past, basis, Reach(max(cutoff, -1e300), sequence))
    return data


def dated_graph(archive: Archive, settings: RefitSettings, forgotten: Digests, start: float) -> Follows:
    """With the follows that held at any time from `start` on."""
    follows = read_follows(settings.follows, settings) if settings.follows else Follows.of([], [])
    if settings.follows_topic:
        follows = FollowChanges(archive.folder).applied_to(follows, start)
    return follows.without(listed(follows.users, forgotten))


def _cutoff(archive: Archive, settings: RefitSettings, beat: Callable[[], None]) -> float:
    """Where the window starts. Going back, each file can only move that later."""
    since = archive.since()
    cutoff = -math.inf
    times = np.empty(0)
    for path in reversed(archive.files()):
        if _all_before(path, max(cutoff, since)):
            break
        beat()
        times = np.append(times, archive.folder.read(path, ["time"])["time"].to_numpy())
        times = np.sort(times[times >= max(cutoff, since)], kind="stable")
        if len(times):
            cutoff = max(cutoff, window_start(times, settings.window, settings.fit_limit))
    return cutoff


def _files_beyond(archive: Archive, reach: Reach) -> list[Path]:
    """Those that may hold a message which a history of this reach lacks."""
    lacking = takewhile(
        lambda path: int(path.stem) > reach.sequence or not _all_before(path, reach.cutoff), reversed(archive.files())
    )
    return sorted(lacking)


def _all_before(path: Path, time: float) -> bool:
    """Whether the messages of this file, and of every earlier one, are."""
    newest = read_mark(path).newest
    return newest is None or newest < time


def _messages(tables: list[pa.Table], basis: Basis) -> Messages:
    if not any(map(len, tables)):
        return Messages.of([], [], [], [] if basis.subjects else None)
    table = pa.concat_tables(tables)
    about = subjects_from_arrow(table[SUBJECTS]) if basis.subjects else None
    if about is not None and basis.folded:
        about = folded(about)
    return messages_from_arrow(table["user"], table["time"].to_numpy(), table["sentiment"].to_numpy(), about)


def _extended(past: Past, messages: Messages) -> Past:
    if not len(messages):
        return past
    state = past.state.among(_with_newcomers(past.state.users, messages))
    state = advanced(state, messages.among(state.users), max(state.time, float(messages.time[-1])))
    hours, counts = past.hourly.plus(Hourly.of(messages.time))
    return Past(state, Hourly(hours[-CYCLE_HOURS:], counts[-CYCLE_HOURS:]))


def _with_newcomers(users: Sequence[str], messages: Messages) -> list[str]:
    return [*users, *compress(messages.users, positions(messages.users, users) < 0)]


def _without_expired(data: TrainingData, silence: float) -> TrainingData:
    if silence == math.inf or not len(data.messages):
        return data
    since = data.messages.time[-1] - silence
    past, messages = _without_silent_pairs(data, since)
    last = np.full(len(messages.users), -np.inf)
    last[messages.author] = messages.time
    state = past.state
    alive = (
        np.maximum(state.records[:, LAST], np.append(last, -np.inf)[positions(state.users, messages.users)]) >= since
    )
    pairs = None if state.pairs is None else state.pairs.renumbered(np.where(alive, np.cumsum(alive) - 1, -1))
    state = summed(list(compress(state.users, alive)), state.half_lives, state.records[alive], pairs)
    return TrainingData(past._replace(state=state), messages[last[messages.author] >= since])


def _without_silent_pairs(data: TrainingData, since: float) -> TrainingData:
    """Their messages stay, and count for their authors alone."""
    past, messages = data
    pairs = past.state.pairs
    about = messages.subjects
    if pairs is None or about is None:
        return data
    everyone = _with_newcomers(past.state.users, messages)
    all_pairs, rows = pairs.with_room_for(messages.among(everyone).author, about)
    last = np.where(np.arange(len(all_pairs)) < len(pairs), all_pairs.records[:, LAST], -np.inf)
    np.maximum.at(last, rows, messages.time[about.message])
    alive = last >= since
    kept = alive[rows]
    about = Subjects(about.names, np.append(0, np.cumsum(kept))[about.starts], about.codes[kept])
    state = replace(past.state, pairs=pairs[alive[: len(pairs)]])
    return TrainingData(past._replace(state=state), replace(messages, subjects=about))
