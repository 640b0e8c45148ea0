"""What would be read from a file or a topic."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from confluent_kafka import Message as Record

from slant_core import InputError, Messages

from ..config.messages import FileSettings, RecordSettings
from ..files.choosing import MessageFile
from ..files.code_pages import unless_ids_are_unclear
from ..files.messages import read_all_rows
from ..files.subjects import folded, spelling_warning
from ..kafka.batches import Decoder, rejecting
from ..kafka.envelopes import Envelopes
from ..messages.advice import Advice, advise
from ..messages.documents import Document
from ..messages.doubts import doubt_about_field
from ..messages.rules import NO_AUTHOR, field_paths, is_wanted
from ..messages.sample import SAMPLE_SIZE, USUAL_NAMES, Sample
from ..messages.tally import Tally
from ..parsing.values import listed

_RECORD_TIME = "the record's timestamp"


@dataclass
class Findings:
    source: str
    found: list[str]  # every field that the sample has
    fields: dict[str, str]  # where each part is read from
    advice: Advice
    messages: Messages = field(default_factory=lambda: Messages.of([], [], []))
    rejects: Tally = field(default_factory=Tally)
    skipped: dict[str, int] = field(default_factory=dict)  # by outcome

    @property
    def users(self) -> Sequence[str]:
        return self.messages.users

    @property
    def is_sound(self) -> bool:
        return len(self.messages) > 0 and not self.rejects.count


def examine_file(path: Path, settings: FileSettings) -> Findings:
    return unless_ids_are_unclear(_examine_file, path, settings)


def _examine_file(path: Path, settings: FileSettings) -> Findings:
    file = MessageFile(path, settings)
    findings = Findings(str(path), file.table.header, file.fields, file.advice())
    if not file.fields.keys() >= USUAL_NAMES.keys():
        return findings
    try:
        reading = read_all_rows(file)
    except InputError as error:
        findings.advice.notes.append(str(error).partition("\n")[0])
        return findings
    findings.advice = file.advice(reading.messages)
    findings.messages = reading.messages
    _advise_on_spellings(findings)
    findings.rejects = reading.rejects
    findings.skipped = {"filtered": reading.filtered, "duplicate": reading.repeats}
    return findings


def examine_records(source: str, records: Sequence[Record], settings: RecordSettings) -> Findings:
    batch = Decoder(settings).decode(records)
    sample = _sample(records, settings)
    paths = field_paths(settings)
    usable = {part: path for part, path in paths.items() if _is_usable(sample, part, path)}
    # With no time in it, a record has its timestamp; but a field that looks like one is worth a word.
    if not settings.time_field and not sample.values("time"):
        paths["time"] = _RECORD_TIME
        if not sample.candidates("time"):
            usable["time"] = "time"
    advice = advise(sample, usable, settings) if sample.documents else Advice()
    if advice.flags.get("--user-field") == NO_AUTHOR:
        advice.flags["--user-field"] = "NAME"  # a topic cannot do without
    if lacking := [path for path in settings.only or () if sample.documents and not sample.values(path)]:
        advice.notes.append(f"No sampled record has {listed(lacking)}, which --only names.")

    findings = Findings(source, list(sample.fields), paths, advice)
    for reject in batch.rejects:
        findings.rejects.add(f"partition {reject.record.partition()} offset {reject.record.offset()}", reject.reason)
    firsts: dict[tuple[object, object], int] = {}
    for row, record in enumerate(batch.records):
        firsts.setdefault((record.partition(), batch.ids[row] if batch.ids else row), row)
    if batch.ids and len(set(batch.ids)) < len(firsts):
        advice.notes.append("Some ids repeat across partitions, where each counts; key the records by user or by id.")
    kept = list(firsts.values())
    users = [batch.users[row] for row in kept]
    subjects = None if batch.subjects is None else [batch.subjects[row] for row in kept]
    findings.messages = Messages.of(users, batch.times[kept], batch.sentiments[kept], subjects)
    if settings.fold_subjects and (about := findings.messages.subjects) is not None:
        findings.messages = replace(findings.messages, subjects=folded(about))
    _advise_on_spellings(findings)
    if subjects and not any(subjects):
        advice.notes.append(f"No sampled message has a subject in {settings.subject_field!r}.")
    repeats = len(batch.users) - len(kept)
    findings.skipped = {"filtered": batch.filtered, "duplicate": repeats, "tombstone": batch.tombstones}
    return findings


def _advise_on_spellings(findings: Findings) -> None:
    if warning := spelling_warning(findings.messages):
        findings.advice.notes.append(f"{warning[0].upper()}{warning[1:]}.")
        findings.advice.flags["--fold-subjects"] = ""


def _sample(records: Sequence[Record], settings: RecordSettings) -> Sample:
    """Of those that --only lets pass, or of all if it lets none."""
    envelopes = Envelopes(settings)
    documents = []
    wanted: list[Document] = []
    for record in records[:: len(records) // (2 * SAMPLE_SIZE) + 1]:
        with suppress(InputError), rejecting():
            documents.append(envelopes.open_whole(record))
            if is_wanted(documents[-1], settings):
                wanted.append(documents[-1])
    return Sample(wanted or documents, settings.labels)


def _is_usable(sample: Sample, part: str, path: str) -> bool:
    if part not in USUAL_NAMES:
        return True
    if part == "sentiment" and doubt_about_field(sample, path):
        return False
    return sample.could_hold(part, path) or path in sample.candidates(part)
