"""Producing messages in the standard form, keyed by user."""

from itertools import repeat

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException

from slant_core import Messages

from ..config.servers import KafkaSettings
from ..errors import UnavailableError
from ..messages.subjects import STANDARD_FIELD, standard_form
from ..parsing.values import format_time, sized_like_dates, spells_date
from .clients import Faults, new_producer


class Sender:
    def __init__(self, settings: KafkaSettings) -> None:
        self._topic = settings.topic
        self._errors: list[KafkaError] = []
        self._sent = 0
        options = {"delivery.report.only.error": True, "topic.metadata.propagation.max.ms": 5000}
        faults = Faults()
        callbacks = {"on_delivery": self._note, "error_cb": faults.note, "log_level": 0}
        self._producer = new_producer(settings, options | callbacks)
        try:
            self._producer.list_topics(self._topic, timeout=10)
        except KafkaException as error:
            self._producer.poll(0)
            raise faults.unavailable(settings, error) from None

    def send(self, messages: Messages) -> None:
        """Return once Kafka has acknowledged them all. Subjects go into the field "subject"."""
        times = messages.time.tolist()
        for row in np.flatnonzero(sized_like_dates(messages.time)):
            if spells_date(times[row]):  # as a number, it would be rejected
                times[row] = format_time(times[row])
        about = repeat([], len(messages)) if messages.subjects is None else messages.subjects.lists()
        columns = (messages.author.tolist(), times, messages.sentiment.tolist(), about)
        for author, time, sentiment, subjects in zip(*columns, strict=True):
            user = messages.users[author]
            document = {"user": user, "time": time, "sentiment": sentiment}
            if subjects:
                document[STANDARD_FIELD] = standard_form(subjects)
            try:
                self._produce(user, msgspec.json.encode(document))
            except KafkaException as error:
                self._errors.append(error.args[0])
        self._producer.flush()
        self._sent += len(messages)
        if self._errors:
            raise UnavailableError(
                f"topic {self._topic!r} took {self._sent - len(self._errors):,} messages and "
                f"failed on {len(self._errors):,}: {self._errors[0].str()}"
            )

    def close(self) -> None:
        self._producer.close()

    def _produce(self, key: str, value: bytes) -> None:
        while True:
            try:
                return self._producer.produce(self._topic, value, key)
            except BufferError:
                self._producer.poll(0.05)

    def _note(self, error: KafkaError | None, _: object) -> None:
        if error:
            self._errors.append(error)
