"""The metrics of the refit role."""

from ..runtime.metrics import RoleMetrics


class RefitMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("refit")
        refits = self._counter("slant_refits", "Refits, by how they ended.", "outcome")
        self.activated, self.refused, self.failed = map(refits.labels, ("activated", "refused", "failed"))
        self.archived = self._counter("slant_archived_messages", "Messages appended to the archive.")
        self.archive_lost = self._gauge("slant_archive_lost_timestamp_seconds", "When a loss was last found, or 0.")
        changes = self._counter("slant_follow_changes", "Records read from the follows topic.", "outcome")
        self.follow_changes, self.bad_follow_changes = map(changes.labels, ("applied", "rejected"))
        self.expired = self._counter("slant_expired_users", "Users removed for their long silence.")
        self.pinned = self._gauge("slant_model_pinned", "1 while refits may not replace the active model.")
        self.finished = self._reading("slant_refit_timestamp_seconds", "When a refit last activated a model.")
        self.duration = self._timer("slant_refit_seconds", "Time to fit and review a model.")
