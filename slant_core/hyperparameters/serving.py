"""What a model's forecasts depend on, beside what was fitted. A model file stores all of it."""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0)]
Share = Annotated[float, Meta(ge=0, le=1)]


class Features(Struct, frozen=True):
    """These say what a fitted weight or a stored online state means, so every model has the same."""

    # An average is (S − mean·K)/(K + prior), for each of these priors and each half-life.
    own_priors: tuple[float, ...] = (0.1, 1.0, 5.0, 25.0)
    others_priors: tuple[float, ...] = (1.0, 10.0)  # of the followees, and of everyone
    subject_priors: tuple[float, ...] = (1.0, 10.0)
    stance_priors: tuple[float, ...] = (1.0, 5.0)
    mood_priors: tuple[float, ...] = (10.0, 100.0)
    newness_priors: tuple[float, ...] = (1e-9, 1.0, 5.0, 1e18)  # from "has never posted" to a constant
    lifetime_prior: float = 1.0  # of a user's lifetime mean
    spread_prior: float = 5.0  # of their deviation
    leaning_prior: float = 3.0  # of their distance from the crowd
    activity_prior: float = 0.3
    active_leaning_prior: float = 0.1
    crowd_prior: float = 10.0  # of the crowd's mean, from which a subject's offset is measured
    harmonics: tuple[int, ...] = (1, 2, 3)  # of the day and of the week, in the crowd's mood
    harmonic_size: float = 0.1  # in deviations; it sets how hard the ridge shrinks them

    # Within a subject, an author is allowed so many messages and this share of the others'.
    subject_grace: float = 3.0
    subject_share: float = 0.1
    offset_messages: float = 3.0  # the most that one author counts for in a subject's offset
    busiest_leaner: int = 1000  # messages, beyond which a leaning is left out, since updating it visits every pair

    # Each of the shift's experts expects a gain times the mean error of so many messages. The first expects 0.
    expert_memories: tuple[float, ...] = (1.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 10.0, 30.0, 100.0)
    expert_gains: tuple[float, ...] = (0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5, 0.5, 0.5)
    expert_priors: tuple[float, ...] = (40.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)

    rate_messages: float = 150.0  # a user's rate needs no longer half-life than one that holds so many
    least_seasonal_factor: float = 0.1  # so that one message in a dead hour is no enormous level
    shortest_silence: float = 84 * 3600.0  # longer than any weekend
    silence_messages: float = 50.0  # that a gap must lack to be a silence


class Learning(Struct, frozen=True):
    """Learning between fits. Experts are weighted by their recent loss, by the fixed-share algorithm."""

    learning_rate: Positive = 0.5  # errors are not independent, so each is only half the evidence that it seems
    fixed_share: Share = 1e-3  # of the weight, which goes back to the prior with each message
    clip: Positive = 3.0  # deviations, beyond which an error counts no more
    variance_memory: Positive = 300.0  # messages
    lasting: Positive = 1 / 3  # of a horizon: the half-life over which a shift must last to be carried that far
    repeat_weight: Share = 0.05  # of a message by the last one's author: even the first few of a flood must not count
    scores_ties_together: bool = True  # experts learn nothing from a message for the others of its instant

    rules_prior: Share = 0.1  # the weight that the simple rules start with, beside the model
    rules_learning_rate: Positive = 0.25
    rules_fixed_share: Share = 1e-4

    band_step: Positive = 0.02  # of adaptive conformal inference, in the logarithm of a side's width
    narrowest: Annotated[float, Meta(ge=-30, le=30)] = -3.0
    widest: Annotated[float, Meta(ge=-30, le=30)] = 5.0
    subjects_keep_own_bands: bool = True  # or else they also follow the general band


class Crowds(Struct, frozen=True):
    """The volume and mood of the crowd, and of each subject."""

    level_prior: Positive = 3.0
    shortest_watch: Positive = 60.0  # that a young stream's level is measured over
    enough_messages: Positive = 30.0  # for a half-life to show the present
    volume_slack: Annotated[float, Meta(gt=1)] = (
        1.5  # the factor by which a forecast may differ from what the stream shows, beyond noise
    )
    lull_lead: Positive = 0.2  # of the time ahead: the half-life whose level a forecast may not far exceed
    over: Annotated[float, Meta(gt=1)] = 1.1  # times the most that the recent level can be, from which a surge is over
    going_on: Positive = 1.4  # by this power of a surge or a lull, the band allows that it goes on
    surge: Annotated[float, Meta(gt=1)] = 1.5  # times the long-run level, from which the band allows that it ends

    mood_lead: Positive = 1 / 8  # of the time ahead: the shortest half-life whose mood is followed
    mood_drift: Positive = (
        0.05  # deviations, by which the moods of two half-lives differ in calm, beside the fitted band
    )
    mood_prior: Positive = 7.0
    eager_prior: Positive = 0.5  # in its place, for the mood that the band must reach
    mood_evidence: Positive = 2.5  # standard errors, at which a recent mood is followed halfway
    blip_half_life: Positive = 21600.0  # the band allows that a move ends until this half-life shows it


class Hyperparameters(Struct, frozen=True):
    features: Features = Features()
    learning: Learning = Learning()
    crowds: Crowds = Crowds()


FEATURES = Features()
OF_NEW_MODELS = Hyperparameters()
# A model of format 2 or 3 stores none.
OF_FORMAT_2 = Hyperparameters(
    learning=Learning(scores_ties_together=False, rules_prior=0.0, subjects_keep_own_bands=False),
    crowds=Crowds(over=2.0, lull_lead=1.0),
)
