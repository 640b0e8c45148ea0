"""One user's opinion and intensity at this instant, from the records of those she hears."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from slant_core.errors import InputError
from slant_core.forecasting.analytic import forecaster_for
from slant_core.forecasting.forecaster import Forecaster
from slant_core.model.learnt import Learnt
from slant_core.numerics.arrays import finite

from ..errors import NotPublishedError
from ..schema import PRIOR, UserForecast
from ..store.freshness import assess
from ..store.learnt import read_lesson
from ..store.models import ModelStore
from ..store.namespace import Namespace
from ..store.states import read_users
from ..store.status import read_status
from .served import ServedRecords


class LiveReader:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._models = ModelStore(namespace)

    def read(self, user: str, stale_after: float) -> UserForecast:
        version, model, _ = self._models.active_around(user) or (PRIOR, None, None)
        layout = self._namespace.layout()
        if model is None and layout is None:
            raise NotPublishedError(f"namespace {self._namespace.name!r} holds no state and no model")
        forecaster = forecaster_for(model) if model else Forecaster()
        users = [*forecaster.users, user]
        if forecaster.learnt and (lesson := read_lesson(self._namespace, version)):
            with suppress(InputError):  # what was learnt is optional
                forecaster.learnt = Learnt.from_lists(lesson.learnt, len(forecaster.learnt.lasting))
                size = len(forecaster.usual_by_memory)
                forecaster.usual_by_memory = finite("usual rates", lesson.usual_by_memory, size)
                users += lesson.loud
        state, progress = read_users(self._namespace, layout, list(dict.fromkeys(users)), model)
        # Only a publisher's full read can count each author once across partitions.
        status = read_status(self._namespace)
        if status and status.authors:
            state = replace(state, authors=status.authors)
        now = time.time()
        state = replace(state, time=max(now, state.time))
        result = forecaster.forecast(state, np.zeros(1), None)
        stale = assess(progress, now, stale_after).state != "current"
        records = ServedRecords(result, [], version, stale)
        return next(record for record in records.users() if record.user == user)
