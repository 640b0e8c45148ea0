"""JSON within limits, and the paths that reach into it."""

import json
from typing import Any

import msgspec

from slant_core.errors import InputError

from ..parsing.values import whole_number

MAX_MESSAGE_BYTES = 1_000_000
MAX_DEPTH = 100
MAX_QUOTINGS = 4  # how often one value may have been written into a string
_OPENINGS = ("{", "[", '"')

Document = dict[str, Any]


def sized(value: bytes) -> bytes:
    if len(value) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is longer than {MAX_MESSAGE_BYTES:,} bytes")
    return value


def parse_json(text: bytes) -> Document:
    return as_document(decode_json(text))


def as_document(value: object) -> Document:
    if not isinstance(document := unquoted(value, "the message"), dict):
        raise InputError("the message is not a JSON object")
    return document


def decode_json(text: bytes, name: str = "the message") -> Any:
    try:
        value = _decode(text)
        if surely_shallow(text) or _depth(value) <= MAX_DEPTH:
            return value
    except UnicodeDecodeError:
        raise InputError(f"{name} is not valid UTF-8") from None
    except RecursionError:
        pass
    except (msgspec.MsgspecError, ValueError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    raise InputError(f"{name} is nested too deeply: over {MAX_DEPTH} levels")


def surely_shallow(text: bytes) -> bool:
    return text.count(b"{") + text.count(b"[") <= MAX_DEPTH


def unquoted(value: object, name: str) -> Any:
    """What a string holds, if it holds JSON. Anything else is left as it is."""
    quotings = 0
    while isinstance(value, str) and value.lstrip().startswith(_OPENINGS):
        quotings += 1
        if quotings > MAX_QUOTINGS:
            raise InputError(f"{name} is JSON inside more than {MAX_QUOTINGS} strings")
        value = decode_json(value.encode(errors="surrogatepass"), f"the text in {name}")
    return value


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path of keys and list indices, or None. JSON held in a string is entered."""
    value = document
    rest = path
    while not (isinstance(value, dict) and rest in value):
        if isinstance(value, list):
            index, dot, rest = rest.partition(".")
            value = _item(value, index)
            if not dot:
                return value
        elif isinstance(value, dict) and (key := _leading_key(value, rest)) is not None:
            value = value[key]
            rest = rest[len(key) + 1 :]
        else:
            return None
        value = unquoted(value, path.removesuffix(f".{rest}"))
    return value[rest]


def _leading_key(document: Document, path: str) -> str | None:
    """The shortest key that the path begins with; a key may itself hold dots."""
    end = -1
    while (end := path.find(".", end + 1)) >= 0:
        if path[:end] in document:
            return path[:end]
    return None


def _item(items: list[Any], index: str) -> Any:
    place = whole_number(index)
    return items[place] if place is not None and place < len(items) else None


def _decode(text: bytes) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.ValidationError:
        # A number such as 1e999 is sound JSON. The fast path skips it in a field that nobody reads, and so must this.
        msgspec.json.decode(text, type=msgspec.Raw)
        return json.loads(text.decode(), parse_int=_long_integer)


def _long_integer(digits: str) -> int | float:
    try:
        return int(digits)
    except ValueError:  # more digits than Python converts
        return float(digits)


def _depth(document: object) -> int:
    depth = 0
    level = list[Any]([document])
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [inner for each in level for inner in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth
