"""One user's opinion and intensity at this instant, from the records of those she hears."""

import time
from dataclasses import replace

from slant_core.forecasting.analytic import forecast, forecast_stranger

from ..errors import NotPublishedError
from ..schema import PRIOR, Status, UserForecast
from ..store.freshness import assess
from ..store.models import ModelStore
from ..store.namespace import Namespace
from ..store.states import read_users
from .served import ServedRecords


class LiveReader:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._models = ModelStore(namespace)

    def read(self, user: str, stale_after: float) -> UserForecast:
        model = self._models.active()
        layout = self._namespace.layout()
        if model is None and layout is None:
            raise NotPublishedError(f"namespace {self._namespace.name!r} holds no state and no model")
        nearby = model.around(user) if model else None
        state, progress = read_users(self._namespace, layout, nearby.users if nearby else [user], model)
        # Only a publisher's full read can count each author once across partitions.
        status = self._namespace.read(self._namespace.keys.status, Status)
        if status and status.authors:
            state = replace(state, authors=status.authors)
        now = time.time()
        state = replace(state, time=max(now, state.time))
        result = forecast(nearby, state, [0]) if nearby else forecast_stranger(model, state, [0], user)
        stale = assess(progress, now, stale_after).state != "current"
        records = ServedRecords(result, [], model.version if model else PRIOR, stale)
        return next(record for record in records.users() if record.user == user)
