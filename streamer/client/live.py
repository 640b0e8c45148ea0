"""One user's forecast at this instant, from the stored state and the last round's context."""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from slant_core.forecasting.forcing import Forcing, is_coupled
from slant_core.forecasting.users import forecast_users
from slant_core.model.parameters import Model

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
        context = read_context(namespace, version, model, subject)
        users = list(dict.fromkeys([user, *(model.users if model else ()), *context.down_weighted]))
        state, progress = read_users(namespace, layout, users, model, subject)
        status = read_status(namespace)
        now = self._clock.time()
        # Only a publisher's full read can count each author once across partitions.
        state = replace(state, time=max(now, state.time), authors=(status and status.authors) or state.authors)

        is_served = bool(status and status.model == version and now <= status.expires_at)
        stale = assess(progress, now, stale_after).state != "current" or (subject is not None and not is_served)
        forcing = Forcing(np.array([0.0, *horizons.values()]))
        if model and place is not None and forcing.horizons.any() and is_coupled(model):
            if whole := self._whole_if_small(version):
                everyone, _ = read_users(namespace, layout, whole.users, whole)
                everyone = replace(everyone, time=max(state.time, everyone.time))
                forcing = Forcing.of(whole, everyone, forcing.horizons).of_users(np.array([place]))
            else:
                stored = read_forcing(namespace, version, place)
                forcing = stored.at(forcing.horizons) if stored else forcing
                stale |= not (stored and is_served)

        general, stances = forecast_users(model, context, state, forcing, 1)
        if subject is not None and stances is None:
            raise no_subjects(namespace.name)
        (record,) = ServedRecords(stances.forecast if stances else general, list(horizons), version, stale).users()
        return msgspec.structs.replace(record, subject=subject)

    def _whole_if_small(self, version: str) -> Model | None:
        """It is loaded once."""
        entry = self._models.entry(version)
        model = self._models.active() if entry and entry.users <= SOLVED_ON_REQUEST else None
        return model if model and model.version == version else None
