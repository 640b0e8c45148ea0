"""What whole rounds and continuous publishing share, and what outlasts a fault."""

import threading

from ..clock import Clock
from ..config.publish import PublishSettings
from ..store.models.store import ModelStore
from ..store.namespace import Namespace
from ..store.output.forecasts import ForecastWriter
from ..watch.live import LiveWatcher
from ..watch.recording import Recorder
from .active_model import ActiveModel
from .metrics import PublisherMetrics
from .reporting import Reporter
from .rounds import Rounds
from .saving import Saver
from .topics import Topics


class Components:
    def __init__(self, settings: PublishSettings, stop: threading.Event, clock: Clock) -> None:
        self.settings = settings
        self.stop = stop
        self.clock = clock
        self.metrics = PublisherMetrics()
        self.namespace = Namespace(settings.redis, settings.namespace)
        self.writer = ForecastWriter(self.namespace)
        self.topics = Topics(settings, self.namespace, self.metrics)
        self.forecasts_topic = self.topics.of_forecasts()
        self.models = ModelStore(self.namespace)
        self.saver = Saver(self.namespace, self.writer, clock)
        self.watcher = LiveWatcher(settings, self.namespace, self.metrics.watch, clock)
        self.recorder = Recorder(settings, self.namespace, self.writer.execute, self.topics.of_events(), clock)
        active_model = ActiveModel(self.models, self.metrics, clock)
        self.rounds = Rounds(settings, active_model, self.watcher, self.saver, clock)
        self.reporter = Reporter(settings, self.metrics, self.watcher, self.recorder, active_model, clock)
