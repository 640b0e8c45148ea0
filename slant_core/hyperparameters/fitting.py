"""What only a fit and its review depend on."""

from msgspec import Struct

_HOUR = 3600.0
_DAY = 24 * _HOUR


class AuthorCaps(Struct, frozen=True):
    """An author is allowed a few messages, and a share of all others'. A model stores the caps that result."""

    grace: float = 2.0
    lenient_grace: float = 10.0  # for fitting and judging, where an ordinary run of posts is to count in full
    smallest_share: float = 0.02
    times_an_equal_share: float = 3.0  # among few authors
    followee_messages: float = 10.0  # the most that one counts for among someone's followees


class Selection(Struct, frozen=True):
    """Choosing the half-lives and the penalty of the paper's terms."""

    penalties: tuple[float, ...] = (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0, 10000.0)
    held_out: float = 0.2
    fewest_messages: int = 10
    unvalidated_penalty: float = 1.0
    half_lives_in_window: float = 4.0  # a longer half-life would fit a trend, and extrapolate it
    background: float = 0.01  # of the mean rate, so that a message at a rate of zero is bad, but not infinitely


class Regressions(Struct, frozen=True):
    """The weights of opinions, stances and moods, and the bands and odds of the first two."""

    most_rows: int = 100_000
    fewest_rows: int = 20  # for any validation
    fold_starts: tuple[float, ...] = (0.4, 0.55, 0.7, 0.85)
    penalties: tuple[float, ...] = tuple(10 ** (step / 2) for step in range(13))
    unvalidated_penalty: float = 100.0
    average_share: float = 0.5  # of the regression that is shrunk towards a moving average, and not towards zero
    standard_errors: float = 1.0  # the largest penalty is taken whose loss is within so many of the best
    error_blocks: int = 12  # of consecutive rows, among which that standard error is measured

    strong_message: float = 2.5  # deviations; such a first message must pull its author's forecast
    first_message_share: float = 0.25  # by at least this share of what the best moving average gives it

    trust_penalties: tuple[float, ...] = (0.1, 1, 10, 100, 1000, float("inf"))
    trust_origins: int = 1600  # each takes a solution of the network's equations
    trust_rows: int = 200  # the fewest by which the network is judged ahead
    settled_half_lives: float = 12  # after which its path is taken as constant
    negligible_network: float = 0.02  # of the errors' variance, below which the band is the baseline's

    least_spread: float = 0.05  # of the mean error, since no user is certain
    band_rows: int = 2000  # if the later half of the errors holds more, it alone sets the band
    most_levels: int = 25  # different scores, up to which bands end on them


class Rehearsal(Struct, frozen=True):
    """What a new model learns from the end of its window, and what it finds out about shifts."""

    last_messages: int = 3000  # three times the learner's longest memory
    span: float = 3 * _DAY  # enough to tell how long a shift has lasted
    sample: int = 20_000  # of that span's messages
    tie_correlation: float = 0.05  # assumed between the errors of one instant
    tie_prior: float = 100.0  # pairs
    persistence_prior: float = 10.0  # messages after a shift of one deviation that lasted


class RateFits(Struct, frozen=True):
    """The users' rates."""

    most_rows: int = 50_000
    fewest_messages: int = 20
    training_share: float = 0.6
    prior: int = 30
    prior_growth: float = 1.6  # of the prior's weight, from one half-life to the next
    discounts: tuple[float, ...] = (0.0, 0.5, 0.8, 0.95, 1.0)  # of an author's first message
    highest_floor: float = 0.03  # of a user's mean rate, so that those who have left do fade
    most_branching: float = 0.9
    negligible_excitation: float = 0.02  # of the messages
    well_known: int = 30  # messages, at which a user's own excitation counts half


class Cycles(Struct, frozen=True):
    """The daily and weekly cycle, and which hours were ordinary."""

    weeks: int = 104  # how far back it is learnt from
    folds: int = 3
    daily_blurs: tuple[float, ...] = (0.0, 0.7, 2.0)  # hours
    weekly_blur: float = 2.0
    weekly_shares: tuple[float, ...] = (0.0, 0.5, 0.9)
    chance_gain: float = 4.0  # in log-likelihood, times the dispersion
    # Each is a·e + b·√e + c messages in an hour where e are expected.
    trimmed_at: tuple[float, float, float] = (1.5, 3, 1)
    burst_from: tuple[float, float, float] = (2, 4, 3)
    burst_power: float = 3  # of the excess, by which an hour's weight falls
    above_second_day: tuple[float, float] = (2, 5)  # at first, a·n + b are kept where the second busiest day had n

    clock_days: int = 28  # compared on each side of a change of the clocks
    most_clock_changes: int = 4
    clear_clock_change: float = 12.0  # times what days differ by anyway

    long_gap: float = 10  # times the typical one between two hours that have messages
    most_silences: int = 16
    stray_share: float = 0.01  # of the messages, up to which those long before the rest are misdated


class CrowdFits(Struct, frozen=True):
    """The weights and bands of volume and mood."""

    windows: tuple[float, ...] = (300.0, _HOUR, _DAY)
    horizons: tuple[float, ...] = (0.0, _HOUR, 6 * _HOUR, _DAY, 4 * _DAY)
    most_origins: int = 20_000
    warm_up: float = 0.05  # of the origins
    fewest_windows: int = 6

    burstiness: float = 0.05  # the squared relative error that even a large volume has
    outlier: float = 3.0  # times the median error
    steps: int = 8
    step_size: float = 0.7
    volume_penalty: float = 3.0
    intercept_penalty: float = 30.0
    full_window: float = 200.0  # messages, beyond which a mood is hardly known better

    band_prior: float = 12  # windows
    least_noise: float = 0.7  # of the default
    largest_error: float = 0.98  # the quantile at which errors are cut, where their typical size is fitted

    busiest_subjects: int = 12  # whose crowds the shared weights are fitted on, and that get a profile
    most_subject_rows: int = 60_000
    subject_band_prior: float = 50  # windows


class Reviews(Struct, frozen=True):
    """Which messages a refit fits and holds out, and how two models' losses on sentiments, bands and rates compare."""

    window: float = 30 * _DAY
    ample_messages: int = 100_000  # for which a quiet topic reaches further back
    most_messages: int = 5_000_000
    fewest_held_out: int = 20
    most_held_out: int = 5000
    most_after_drift: int = 250  # the messages that show drift are few, and the candidate needs most of them

    weights: tuple[float, ...] = (1.0, 0.5, 0.1)  # of the first two losses' log-ratios, and the third's difference
    largest: float = 3.0  # of any of those, so that one part cannot excuse everything
    veto: tuple[float, ...] = (0.1, 0.25, 0.5)  # at any one horizon
    clear_gain: float = 0.05  # with which no part has a veto, since the active model is then the worse fault


AUTHOR_CAPS = AuthorCaps()
SELECTION = Selection()
REGRESSIONS = Regressions()
REHEARSAL = Rehearsal()
RATE_FITS = RateFits()
CYCLES = Cycles()
CROWD_FITS = CrowdFits()
REVIEWS = Reviews()
