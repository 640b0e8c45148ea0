"""The SLANT_* variables that no setting reads."""

import logging
import os
import re
from collections.abc import Iterable

log = logging.getLogger(__name__)

_PREFIX = "SLANT_"
_TEST_DATA = "SLANT_DATA"
# Kubernetes gives a pod these for each Service, whose name may well begin with "slant".
_SERVICE_LINK = re.compile(
    r"\w+_(SERVICE_HOST=|SERVICE_PORT(_\w+)?=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?=)"
)


def variable_of(setting: str) -> str:
    return _PREFIX + setting.upper()


def warn_of_unknown_variables(settings: Iterable[str]) -> None:
    """A value is never shown, since it may hold a password."""
    known = set(map(variable_of, settings))
    for name, value in sorted(os.environ.items()):
        is_ours = name.upper().startswith(_PREFIX) and name != _TEST_DATA and not _SERVICE_LINK.match(f"{name}={value}")
        if is_ours and name not in known:
            log.warning("%s is not a setting, and is ignored; the nearest is %s", name, _nearest(name, known))


def _nearest(name: str, known: set[str]) -> str:
    from difflib import get_close_matches  # here, so that a lookup does not pay for it

    # The prefix that all share would favour the shortest.
    endings = [each.removeprefix(_PREFIX) for each in known]
    return _PREFIX + get_close_matches(name.upper().removeprefix(_PREFIX), endings, n=1, cutoff=0)[0]
