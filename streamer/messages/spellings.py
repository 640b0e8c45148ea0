"""Noticing subjects that differ only in case, width or Unicode form."""

from collections.abc import Iterable

from ..parsing.folding import fold_subject

_MOST_KEPT = 50_000


class Spellings:
    """Its memory is bounded. Once that is full it starts afresh, and common subjects soon meet again."""

    def __init__(self) -> None:
        self._firsts: dict[str, str] = {}  # by folded name

    def warning(self, subjects: Iterable[str]) -> str | None:
        """Of the first subject that was seen in another spelling, in this call or an earlier one."""
        if len(self._firsts) > _MOST_KEPT:
            self._firsts.clear()
        for subject in subjects:
            if (first := self._firsts.setdefault(fold_subject(subject), subject)) != subject:
                return (
                    f"the subjects {first!a} and {subject!a} differ only in case, width or Unicode form, "
                    "but count as two; --fold-subjects makes one of them"
                )
        return None
