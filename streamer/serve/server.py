"""The serve role, and the same routes inside a publisher."""

import logging
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from starlette.routing import Route

from slant_core.errors import InputError

from ..config.serve import HttpSettings, ServeSettings
from ..runtime.health import Health
from . import routes
from .access import Hosts, Tokens, is_loopback
from .api import Api, Operation
from .application import Application, measured
from .listening import listening
from .lookups import Lookups
from .metrics import ServerMetrics

log = logging.getLogger(__name__)

_USUAL_ADDRESS = ("127.0.0.1", 9471)
_CHECK_SECONDS = 1.0
# A stored record passes between threads twice, and a thread that computes would keep it waiting for 5 ms each time.
_SWITCH_SECONDS = 0.0005


class Server:
    """It answers from the moment that it is made. Its loop only makes sure that it still does."""

    def __init__(self, settings: ServeSettings, stop: threading.Event) -> None:
        address = settings.address or _USUAL_ADDRESS
        _check_exposure(settings, address[0])
        self.metrics = ServerMetrics()
        self.health = Health(settings)
        with ExitStack() as resources:
            resources.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_SECONDS)
            lookups = resources.enter_context(closing(Lookups(settings)))
            metrics, probes = routes.metrics_route(self.metrics.registry), routes.probe_routes(self.health.report)
            application = _application(settings, address[0], lookups, Api(lookups).operations(), [metrics], probes)
            served = listening(measured(application, self.metrics), "the API", address)
            self.url, self._thread = resources.enter_context(served)
            self._resources = resources.pop_all()
        log.info("the API and the page are at %s", self.url)

    def step(self) -> float:
        if not self._thread.is_alive():
            raise RuntimeError("the HTTP server has ended")
        return _CHECK_SECONDS

    def close(self) -> None:
        self._resources.close()


@contextmanager
def serve_page(settings: HttpSettings, address: tuple[str, int]) -> Iterator[None]:
    """Inside a publisher. It has only the routes for GET, since one POST can ask for seconds of work."""
    with closing(Lookups(settings)) as lookups:
        operations = [each for each in Api(lookups).operations() if each.method == "GET"]
        with listening(_application(settings, address[0], lookups, operations), "the page", address) as (url, _):
            log.info("the page is at %s", url)
            yield


def _check_exposure(settings: ServeSettings, host: str) -> None:
    if settings.token_file and settings.no_token:
        raise InputError("--token-file and --no-token contradict each other; give one")
    if not (is_loopback(host) or settings.token_file or settings.no_token):
        raise InputError(
            f"other machines could reach {host} and read every user's forecast; give --token-file FILE, "
            "or --no-token if something else guards the address"
        )


def _application(
    settings: HttpSettings,
    host: str,
    lookups: Lookups,
    operations: Sequence[Operation],
    guarded: Sequence[Route] = (),
    public: Sequence[Route] = (),
) -> Application:
    tokens = Tokens(settings.token_file) if settings.token_file else None
    data = [*routes.api_routes(operations, lookups, bool(tokens)), *routes.first_routes(lookups)]
    return Application([*data, *guarded], [*routes.file_routes(), *public], tokens, _hosts(settings, host))


def _hosts(settings: HttpSettings, host: str) -> Hosts | None:
    """None allows any name. Another site has no token, and off loopback only the operator knows the right names."""
    if settings.page_hosts is not None or (is_loopback(host) and not settings.token_file):
        return Hosts(settings.page_hosts or ())
    if not settings.token_file:
        log.warning("the page answers to any host name; list its own in --page-hosts")
    return None
