"""Follow graphs: follower, followee. A file without a header is taken in that order."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from slant_core import Follows, InputError

from ..config.messages import FileSettings
from ..parsing.values import parse_user
from .code_pages import unless_ids_are_unclear
from .columns import IrregularError, encode_users
from .delimited import Delimited
from .headers import Column
from .rows import parse_rows
from .tables import open_table

log = logging.getLogger(__name__)

_COLUMNS = (
    Column(("follower", "follower_id", "source", "src", "from", "from_node_id")),
    Column(("followee", "followee_id", "followed", "following", "target", "dst", "to", "to_node_id")),
)


def read_follows(path: Path, settings: FileSettings) -> Follows:
    return unless_ids_are_unclear(_read, path, settings)


def _read(path: Path, settings: FileSettings) -> Follows:
    edges = open_table(path, _COLUMNS, settings.encoding, ("follower", "followee"))
    if isinstance(edges.table, Delimited) and edges.table.guessed:
        log.warning(
            "%s has no header, so followers are taken to come first; a header of follower and followee settles it", path
        )
    if arrays := edges.arrays():
        with suppress(IrregularError):
            users, (follower, followee) = encode_users(*arrays)
            return Follows(users, follower, followee)
    pairs = parse_rows(path, edges.rows(), parse_edge, settings.skip_bad_rows)
    return Follows.of((follower for follower, _ in pairs), (followee for _, followee in pairs))


def parse_edge(values: Sequence[Any]) -> tuple[str, str]:
    for column, value in zip(_COLUMNS, values, strict=False):
        if value is None:
            raise InputError(f"{column.names[0]} is missing")
    return parse_user(values[0]), parse_user(values[1])
