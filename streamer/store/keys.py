"""The name of every key."""

# Beside the users' records, a partition's hash holds these fields. 0xFF starts no UTF-8 text.
OFFSET = b"\xffoffset"
PROGRESS = b"\xffprogress"
EVERYONE = b"\xffeveryone"
RESERVED_FIELDS = (OFFSET, PROGRESS, EVERYONE)


class Keys:
    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._prefix = prefix = f"slant:{namespace}"
        self.summary = f"{prefix}:summary"
        self.status = f"{prefix}:status"
        self.prior = f"{prefix}:prior"
        self.layout = f"{prefix}:layout"
        self.publisher_lease = f"{prefix}:publisher"
        # One hash tag, so that one script may touch them all.
        self.active_model = f"{prefix}:{{{namespace}}}:active"
        self.model_turns = f"{prefix}:{{{namespace}}}:turns"
        self.model_catalog = f"{prefix}:{{{namespace}}}:models"
        self.forgotten = f"{prefix}:{{{namespace}}}:forgotten"
        self.learnt = f"{prefix}:{{{namespace}}}:learnt"

    def forecast(self, user: str) -> str:
        return f"{self._prefix}:forecast:{user}"

    def state(self, partition: int) -> str:
        return f"{self._prefix}:state:{{{self._namespace}:{partition}}}"

    def ledger(self, partition: int) -> str:
        return f"{self.state(partition)}:ledger"

    def ids(self, partition: int) -> str:
        return f"{self.state(partition)}:ids"

    def model(self, version: str) -> str:
        return f"{self._prefix}:{{{self._namespace}}}:model:{version}"
