"""A subject that only forgotten users wrote on can tell of them, so it goes with them."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from redis.exceptions import NoPermissionError

from slant_core.model.parameters import Model, altered

from ..digests import Digests, digest
from ..keys import PAIR_MARK, user_of
from ..namespace import Namespace
from ..state.partitions import PartitionStore

log = logging.getLogger(__name__)


def unused_subjects(namespace: Namespace, subjects: Iterable[bytes], forgotten: Digests) -> set[bytes]:
    """Those on which the state has no pair but of forgotten users. The scan ends once all are found."""
    unused = set(subjects)
    if not unused or (layout := namespace.layout()) is None or not layout.subjects:
        return unused
    for partition in range(layout.partitions):
        for page in PartitionStore(namespace, layout, partition).scan():
            for field in page:
                subject = field.partition(PAIR_MARK)[2]
                if subject in unused and digest(user_of(field)) not in forgotten:
                    unused.remove(subject)
            if not unused:
                return unused
    return unused


def without_unused_subjects(model: Model, namespace: Namespace, forgotten: Digests) -> Model:
    """The same object if it has learnt of none, or if nobody is forgotten."""
    if not (forgotten and (adaptive := model.adaptive) and (part := adaptive.subjects)):
        return model
    # What is learnt of all subjects in common has an empty name.
    names = (name.encode() for name in (*part.learnt, *part.profiles) if name)
    if not (unused := unused_subjects(namespace, names, forgotten)):
        return model
    learnt = {name: each for name, each in part.learnt.items() if name.encode() not in unused}
    profiles = {name: each for name, each in part.profiles.items() if name.encode() not in unused}
    return altered(model, adaptive=replace(adaptive, subjects=replace(part, learnt=learnt, profiles=profiles)))


def unpublish_unused_subjects(namespace: Namespace, forgotten: Digests) -> None:
    keys = namespace.keys
    try:
        for subject in unused_subjects(namespace, namespace.redis.zrange(keys.subjects, 0, -1), forgotten):
            namespace.redis.unlink(keys.subject(subject.decode(errors="replace")))
            namespace.redis.zrem(keys.subjects, subject)  # last, so that a second attempt finds what is left
    except NoPermissionError as error:
        if (layout := namespace.layout()) and layout.subjects:
            log.warning("subjects that only forgotten users wrote on stay until a publisher runs: %s", error)
