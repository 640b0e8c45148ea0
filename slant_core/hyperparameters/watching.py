"""What the watcher's alarms, surprises and events depend on. No forecast does."""

from msgspec import Struct


class Thresholds(Struct, frozen=True):
    """What makes an event. A surprise is 1 at the edge of the 90% band."""

    mood: float = 2.3
    volume: float = 2.8  # counts come in clumps
    change: float = 2.5  # of regular authors from their own forecasts
    early: float = 3.6  # for a window that has not ended
    going_on: float = 1.3  # for a further window of an open event
    fewest_messages: int = 10  # messages that came, or for a fall that were expected
    fewest_so_far: int = 30  # messages, for the mood of a part of a window
    fewest_regulars: int = 20  # messages, whose own variance is believed


class Surprises(Struct, frozen=True):
    """Judging one window."""

    least_volume: float = 0.5  # that is ever expected
    widest_band: float = 2.5  # times the expected volume, so that the surges of the past hide no new one
    telling_volume: float = 10.0  # with fewer messages, a mood's band says little but that they are few
    history_prior: float = 4.0  # a new subject's mean mood is as unknown as the mean of so many messages
    deviation_prior: float = 10.0  # messages with the crowd's deviation
    fewest_for_a_rate: int = 10  # messages; with fewer, a subject is expected to have no more in a window
    most_unseen: float = 1 / 24  # of a window
    timely_share: float = 0.95  # of the messages, for which a window waits


class Signs(Struct, frozen=True):
    """Of coordination."""

    fewest_accounts: int = 10
    often: int = 3  # messages
    busy_share: float = 0.75  # of the new accounts; among real newcomers, most post less than often
    alike_reach: float = 0.4  # deviations
    alike_share: float = 0.5
    seconds: int = 10  # within which two messages are together
    partners: int = 4
    chance: float = 1e-4  # that two accounts are together so often by accident
    clumping: float = 2.0  # real messages are together so many times as often as evenly spread ones


class Drift(Struct, frozen=True):
    """The drift alarm. Evidence gathers only from what exceeds a slack.

    For the bias that is half the shift to be caught, which then takes about 500 messages. The limit is far above
    chance, since real residuals come in runs.
    """

    warm_up: int = 200
    clip: float = 3.0  # in units, so that a few wild messages are no drift
    bias_slack: float = 0.25
    bias_limit: float = 100.0
    bias_memory: int = 500
    growth_slack: float = 2.0
    growth_limit: float = 200.0
    growth_memory: int = 10_000
    highest_score: float = 2.0  # so that the score falls as soon as the drift is over
    all_clear: float = 0.25
    block_messages: int = 250
    fewest_blocks: int = 4
    most_blocks: int = 50
    usual_dispersion: float = 2.5  # what the limits allow for


THRESHOLDS = Thresholds()
SURPRISES = Surprises()
SIGNS = Signs()
DRIFT = Drift()
