"""Telling the code page of text that is not Unicode."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeVar

import charset_normalizer

from slant_core.errors import InputError

from ..config.messages import FileSettings

log = logging.getLogger(__name__)

_WESTERN = "cp1252"
# What Windows, DOS, the Mac and Unix have saved in, the likelier first.
_USUAL = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gb18030"]
_USUAL += ["cp949", "big5", "euc_jp", "koi8_r", "cp866", "iso8859_2", "mac_roman", "cp850"]
_TELLING_CELL = re.compile(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*+[\x80-\xff][^,;\t\r\n"]*+')
_CELLS = 500
_CLEAR_LEAD = 0.1  # in the likeness of the letters to a language's, from 0 to 1
_NAMED = 5


class _UnclearError(InputError):
    pass


class _OfUsers(Protocol):
    @property
    def users(self) -> Sequence[str]: ...


Result = TypeVar("Result", bound=_OfUsers)


def unless_ids_are_unclear(read: Callable[[Path, FileSettings], Result], path: Path, settings: FileSettings) -> Result:
    """A code page that cannot be told does no harm where it only shows in text that nobody reads."""
    try:
        return read(path, settings)
    except _UnclearError:
        with suppress(InputError):
            result = read(path, replace(settings, encoding=_WESTERN))
            if all(user.isascii() for user in result.users):
                return result
        raise


def code_page(content: bytes, path: Path) -> str:
    """Windows-1252 wherever it reads well, else the one that clearly reads best. A warning says which."""
    cells = dict.fromkeys(match[0] for match in islice(_TELLING_CELL.finditer(content), _CELLS))
    sample = b" ".join(cells)
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_USUAL, preemptive_behaviour=False))
    example = next(iter(cells))
    readings = {name: _shown(example, name) for name in map(_likeliest_name, matches)}
    if _reads_as_western(sample):
        chosen = _WESTERN
    elif len(matches) == 1 or (matches and matches[0].coherence > _CLEAR_LEAD + max(m.coherence for m in matches[1:])):
        chosen = _likeliest_name(matches[0])
    else:
        candidates = _listed(readings or {_WESTERN: _shown(example, _WESTERN)})
        raise _UnclearError(
            f"{path} is not Unicode, and its code page is unclear; set --encoding, perhaps to {candidates}"
        )
    readings.pop(chosen, None)
    others = f", such as {_listed(readings)}" if readings else ""
    log.warning(
        "%s is not Unicode; reading it as %s (%s); set --encoding for another%s",
        path,
        chosen,
        _shown(example, chosen),
        others,
    )
    return chosen


def _likeliest_name(match: charset_normalizer.CharsetMatch) -> str:
    """Among the code pages that read the sample alike."""
    return next((name for name in _USUAL if name in match.could_be_from_charset), match.encoding)


def _reads_as_western(sample: bytes) -> bool:
    """A few names are too little for statistics. Other code pages give runs of accents, or signs inside words."""
    try:
        text = sample.decode(_WESTERN)
    except UnicodeDecodeError:
        return False
    odd = re.findall(r"[^\x00-\x7f]{3,}|[£¥³¹¾¼ƒ¯±¶](?=[a-z])|(?<=[a-z])[³¹¿¾](?=[a-z])", text)
    return 10 * sum(map(len, odd)) <= len(text) - len(text.encode("ascii", "ignore"))


def _shown(example: bytes, encoding: str) -> str:
    text = example.decode(encoding, "replace")
    first = next((place for place, letter in enumerate(text) if not letter.isascii()), 0)
    return repr(text[max(first - 10, 0) : first + 15])


def _listed(readings: dict[str, str]) -> str:
    return ", ".join(f"{name} ({text})" for name, text in islice(readings.items(), _NAMED))
