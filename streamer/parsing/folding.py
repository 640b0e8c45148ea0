"""One subject of spellings that differ only in case, width or Unicode form."""

from collections.abc import Iterable
from unicodedata import normalize

from .values import MAX_SUBJECT_BYTES


def fold_subject(subject: str) -> str:
    """Unicode's compatibility caseless form, composed. Folding twice changes nothing more."""
    if subject.isascii():
        return subject.lower()
    folded = normalize("NFKC", normalize("NFKD", normalize("NFD", subject).casefold()).casefold())
    # One ligature can stand for a whole phrase, and a name beyond the limit could not be looked up.
    return folded if len(folded.encode()) <= MAX_SUBJECT_BYTES else subject


def fold_subjects(subjects: Iterable[str]) -> list[str]:
    """Those of one message: the distinct ones, sorted."""
    return sorted(set(map(fold_subject, subjects)))
