"""The name of every key."""

from .decoding import decode_name

# Beside the users' records, a partition's hash holds these fields. 0xFF starts no UTF-8 text.
OFFSET = b"\xffoffset"
PROGRESS = b"\xffprogress"
EVERYONE = b"\xffeveryone"
PAIR_COUNT = b"\xffpairs"
RESERVED_FIELDS = (OFFSET, PROGRESS, EVERYONE, PAIR_COUNT)
# In a namespace with subjects it also holds a record for each pair, in the field: user, this byte, subject.
PAIR_MARK = b"\xfd"  # UTF-8 never has it
SEPARATOR = b"\xfe"  # nor this, so it can join fields


def pair_field(user: str, subject: str) -> bytes:
    return user.encode() + PAIR_MARK + subject.encode()


def user_of(field: bytes) -> str:
    """Whose record it is, be it the user's own or that of one of their pairs."""
    return decode_name(field.partition(PAIR_MARK)[0])


class Keys:
    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._prefix = prefix = f"slant:{namespace}"
        self.summary = f"{prefix}:summary"
        self.status = f"{prefix}:status"
        self.prior = f"{prefix}:prior"
        self.subjects = f"{prefix}:subjects"
        self.events = f"{prefix}:events"
        self.latest_events = f"{self.events}:latest"
        self.event_index = f"{self.events}:index"
        self.windows = f"{prefix}:windows"
        self.layout = f"{prefix}:layout"
        self.publisher_lease = f"{prefix}:publisher"
        # One hash tag, so that one script may touch them all.
        self.active_model = f"{prefix}:{{{namespace}}}:active"
        self.model_turns = f"{prefix}:{{{namespace}}}:turns"
        self.model_catalog = f"{prefix}:{{{namespace}}}:models"
        self.forgotten = f"{prefix}:{{{namespace}}}:forgotten"
        self.archived = f"{prefix}:{{{namespace}}}:archived"
        self.expired = f"{prefix}:{{{namespace}}}:expired"
        self.learnt = f"{prefix}:{{{namespace}}}:learnt"
        self.context = f"{self.learnt}:now"
        self.subject_context = f"{self.learnt}:subjects"
        self.forcing = f"{self.learnt}:forcing"
        self.history = f"{self.learnt}:history"
        self.rankings = f"{self.learnt}:rankings:0"  # the number is the writer's, and there is one writer
        self.replay = f"{prefix}:replay"

    def forecast(self, user: str) -> str:
        return f"{self._prefix}:forecast:{user}"

    def stances(self, user: str) -> str:
        return f"{self._prefix}:stances:{user}"

    def subject(self, subject: str) -> str:
        return f"{self._prefix}:subject:{subject}"

    def window(self, start: float) -> str:
        return f"{self.windows}:{start:.15g}"

    def state(self, partition: int) -> str:
        return f"{self._prefix}:state:{{{self._namespace}:{partition}}}"

    def ledger(self, partition: int) -> str:
        return f"{self.state(partition)}:ledger"

    def feed(self, partition: int) -> str:
        return f"{self.state(partition)}:feed"

    def ids(self, partition: int) -> str:
        return f"{self.state(partition)}:ids"

    def model(self, version: str) -> str:
        return f"{self._prefix}:{{{self._namespace}}}:model:{version}"
