"""Telling the code page of text that is not Unicode."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from statistics import fmean
from typing import Protocol, TypeVar

import charset_normalizer

from slant_core.errors import InputError

from ..config.messages import FileSettings

log = logging.getLogger(__name__)

_WESTERN = "cp1252"
# What Windows, DOS, the Mac and Unix have saved in, the likelier first.
_USUAL = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gb18030"]
_USUAL += ["cp949", "cp950", "big5hkscs", "euc_jp", "koi8_r", "cp866", "iso8859_2", "mac_roman", "cp850"]
# In each multi-byte page, the codes of its punctuation, its phonetic scripts and its first level of ideographs.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp949": rb"[\xa1-\xa4\xb0-\xc8][\xa1-\xfe]",
    "euc_jp": rb"[\xa1-\xa5\xb0-\xcf].",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
    "big5hkscs": rb"[\xa1-\xc6].",
}
_TELLING_CELL = re.compile(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*+[\x80-\xff][^,;\t\r\n"]*+')
_CELLS = 500
_CLEAR_LEAD = 0.1  # in the likeness of the letters to a language's, from 0 to 1
_NAMED = 8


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
            subjects = getattr(result, "subjects", None)
            if all(name.isascii() for name in chain(result.users, subjects.names if subjects else ())):
                return result
        raise


def code_page(content: bytes, path: Path) -> str:
    """Windows-1252 wherever it reads well, else the one that clearly reads best. A warning says which."""
    cells = _telling_cells(content)
    sample = b" ".join(cells)
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_USUAL, preemptive_behaviour=False))
    example = cells[0]
    eastern = _multi_byte_pages(sample)
    western = [_WESTERN] if _reads_as_western(sample) else []
    readings = {name: _shown(example, name) for name in [*eastern, *western, *map(_likeliest_name, matches)]}
    chosen = _WESTERN if western and not eastern else _clear_favourite(matches)
    if chosen is None or (eastern and chosen not in eastern):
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


def multi_byte_hint(content: bytes) -> str:
    """To follow the advice to set --encoding."""
    cells = _telling_cells(content)
    readings = {name: _shown(cells[0], name) for name in _multi_byte_pages(b" ".join(cells))}
    return f", perhaps to {_listed(readings)}" if readings else ""


def _telling_cells(content: bytes) -> list[bytes]:
    return list(dict.fromkeys(match[0] for match in islice(_TELLING_CELL.finditer(content), _CELLS)))


def _clear_favourite(matches: list[charset_normalizer.CharsetMatch]) -> str | None:
    if matches and all(matches[0].coherence > _CLEAR_LEAD + other.coherence for other in matches[1:]):
        return _likeliest_name(matches[0])
    return None


def _multi_byte_pages(sample: bytes) -> list[str]:
    """Those in which it reads as Chinese, Japanese or Korean, the likelier first.

    A second byte may be an ASCII letter, so such text can pass for Western, and an accent and a letter for a character.
    """
    shares = {}
    for page, everyday in _EVERYDAY.items():
        with suppress(UnicodeError):
            words = re.findall(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", sample.decode(page))
            usual = [[bool(re.fullmatch(everyday, each.encode(page))) for each in word] for _, word, _ in words]
            # An accent that is taken for a character is mostly alone, in a Latin word, and a rare one.
            signs = [
                (len(word) > 1) + (not before + after) + all(marks)
                for (before, word, after), marks in zip(words, usual, strict=True)
            ]
            if fmean(count >= 2 for count in signs) > 0.5:
                shares[page] = fmean(chain.from_iterable(usual))
    if "cp950" in shares:
        shares.pop("big5hkscs", None)  # which only adds characters to it
    return sorted(shares, key=lambda page: -shares[page])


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
