"""What whole rounds and continuous publishing share, and what outlasts a fault."""

import threading

from ..config.publish import PublishSettings
from ..store.forecasts import ForecastWriter
from ..store.models import ModelStore
from ..store.namespace import Namespace
from .memory import MemoryStore
from .metrics import PublisherMetrics
from .monitor import Monitor
from .reporting import Reporter
from .rounds import Rounds
from .serving import Serving


class Parts:
    def __init__(self, settings: PublishSettings, stop: threading.Event) -> None:
        self.settings = settings
        self.stop = stop
        self.metrics = PublisherMetrics()
        self.monitor = Monitor(settings.horizons, settings.min_scored, self.metrics)
        self.namespace = Namespace(settings.redis, settings.namespace)
        self.writer = ForecastWriter(self.namespace)
        self.models = ModelStore(self.namespace)
        self.memory = MemoryStore(self.namespace, self.writer)
        serving = Serving(self.models, self.metrics)
        self.rounds = Rounds(settings, serving, self.monitor, self.memory)
        self.reporter = Reporter(settings, self.metrics, self.monitor, serving)
