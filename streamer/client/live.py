"""One user's forecast at this instant, from the stored state and the last round's context."""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from slant_core.forecasting.forcing import Forcing, is_coupled
from slant_core.forecasting.users import forecast_users

from ..clock import SYSTEM_CLOCK, Clock
from ..errors import NotPublishedError
from ..schema import PRIOR, UserForecast
from ..store.models.store import ModelStore
from ..store.namespace import Namespace
from ..store.output.context import SOLVED_ON_REQUEST, read_context, read_forcing
from ..store.output.status import read_status
from ..store.state.freshness import assess
from ..store.state.records import read_users
from .served import ServedRecords
from .stances import no_subjects


class LiveReader:
    def __init__(self, namespace: Namespace, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._namespace = namespace
        self._models = ModelStore(namespace)

    def read(self, user: str, horizons: Mapping[str, float], subject: str | None, stale_after: float) -> UserForecast:
        namespace = self._namespace
        version, model, place = self._models.active_around(user, subject is not None) or (PRIOR, None, None)
        layout = namespace.layout()
        if model is None and layout is None:
            raise NotPublishedError(f"namespace {namespace.name!r} holds no state and no model")
        ahead = np.array([0.0, *horizons.values()])
        is_forced = bool(model and place is not None and ahead.any() and is_coupled(model))
        is_solved = is_forced and self._is_small(version)
        if is_solved and (model := self._models.active()):
            version = model.version

        context = read_context(namespace, version, model, subject)
        users = list(dict.fromkeys([user, *(model.users if model else ()), *context.down_weighted]))
        state, progress = read_users(namespace, layout, users, model, subject)
        status = read_status(namespace)
        now = self._clock.time()
        # Only a publisher's full read can count each author once across partitions.
        state = replace(state, time=max(now, state.time), authors=(status and status.authors) or state.authors)

        stale = assess(progress, now, stale_after).state != "current"
        forcing = Forcing.of(model, state, ahead) if is_solved else Forcing(ahead)
        if is_forced and not is_solved and place is not None:
            stored = read_forcing(namespace, version, place)
            forcing = stored.at(ahead) if stored else forcing
            stale |= stored is None
        if subject is not None or (is_forced and not is_solved):
            stale |= not (status and status.model == version and now <= status.expires_at)

        general, stances = forecast_users(model, context, state, forcing, 1)
        if subject is not None and stances is None:
            raise no_subjects(namespace.name)
        (record,) = ServedRecords(stances.forecast if stances else general, list(horizons), version, stale).users()
        return msgspec.structs.replace(record, subject=subject)

    def _is_small(self, version: str) -> bool:
        entry = self._models.entry(version)
        return entry is not None and entry.users <= SOLVED_ON_REQUEST
