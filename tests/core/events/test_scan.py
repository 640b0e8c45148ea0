"""What a scan finds in a town, and how it explains that."""

from dataclasses import replace

import numpy as np
import pytest

from slant_core import InputError, Messages, State, forecast, scan
from slant_core.data import Subjects
from slant_core.events.coordination import ALIKE, IN_STEP, NEW_AND_BUSY
from slant_core.events.summary import largest_part
from tests.support.crowds import DAY, HOUR, MONDAY, daily
from tests.support.towns import NOON, TODAY, Stage, calm_town, on, scan_today, town


@pytest.fixture
def stage():
    return Stage(calm_town()[0].before(NOON + 6.1 * HOUR))


def test_a_calm_day_has_no_event_and_each_window_its_own_messages_and_forecast():
    messages, model = calm_town()
    result = scan_today(messages)
    assert result.events == []
    assert [row.start for row in result.windows if not row.subject] == list(TODAY + HOUR * np.arange(25))
    for row in result.windows:
        inside = (messages.time >= row.start) & (messages.time < row.start + HOUR)
        own = messages[inside & messages.subjects.has(row.subject) if row.subject else inside]
        assert (row.volume, row.authors) == (len(own), len(set(own.author)))
        assert row.mood == pytest.approx(own.sentiment.mean())
    expected = forecast(model, State.of(messages, at=NOON - 1e-4), [0])
    rows = {row.subject: row for row in result.windows if row.start == NOON}
    assert (rows[""].volume_high, rows[""].mood_expected) == pytest.approx(
        (*expected.crowd.volume_high, *expected.crowd.mood)
    )
    assert [rows[name].volume_expected for name in expected.subjects.names] == pytest.approx(
        expected.subjects.crowd.volume[0]
    )


def test_the_parts_are_those_of_the_formula(stage):
    stage.change("trams", NOON, -1)
    stage.news("trams", NOON, 20, -1)
    messages = stage.messages()
    (event,) = on(scan_today(messages).events, "trams", "mood")
    assert (event.start, event.end, event.state, event.direction) == (NOON, NOON + HOUR, "closed", "down")

    before = forecast(calm_town()[1], State.of(messages, at=NOON - 1e-4), [0]).subjects
    stances = zip(before.stances.users, before.about, before.stances.opinion[0], strict=True)
    stance = {user: opinion for user, code, opinion in stances if before.names[code] == "trams"}
    own = messages[(messages.time >= NOON) & (messages.time < NOON + HOUR) & messages.subjects.has("trams")]
    parts = dict.fromkeys(["turnout", "change", "newcomers"], 0.0)
    by_author = dict.fromkeys(own.users, 0.0)
    for user, sentiment in zip((own.users[each] for each in own.author), own.sentiment, strict=True):
        by_author[user] += (sentiment - event.expected) / len(own)
        if user.startswith("new"):
            parts["newcomers"] += (sentiment - event.expected) / len(own)
        else:
            parts["turnout"] += (stance[user] - event.expected) / len(own)
            parts["change"] += (sentiment - stance[user]) / len(own)
    assert event.parts == pytest.approx(parts)
    assert (event.observed, event.messages) == (pytest.approx(own.sentiment.mean()), len(own))
    top = sorted(by_author, key=by_author.get)[:10]
    assert {each.user: each.contribution for each in event.top_authors} == pytest.approx({u: by_author[u] for u in top})


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("change", "regular authors wrote more negatively than usual"),
        ("turnout", "more of those who are usually negative spoke"),
        ("newcomers", "new accounts wrote negatively"),
    ],
)
def test_three_hours_of_one_cause_are_one_event_that_names_it(stage, cause, words):
    if cause == "change":
        stage.change("parks", NOON, -1.5, 3 * HOUR)
    elif cause == "turnout":
        stage.turnout("parks", NOON, -1, 3 * HOUR)
    else:
        stage.news("parks", NOON, 200, -2, 3 * HOUR)
    result = scan_today(stage.messages())
    (event,) = on(result.events, "parks", "mood")
    move = event.observed - event.expected
    assert (event.start, event.end, largest_part(event)) == (NOON, NOON + 3 * HOUR, cause)
    assert event.parts[cause] / move > 0.75 and sum(event.parts.values()) == pytest.approx(move)
    assert event.summary == (
        f"Mood on parks fell to {event.observed:.2f}, where {event.expected:z.2f} was expected, mostly because {words}."
    )
    rows = [row for row in result.windows if row.subject == "parks" and event.start <= row.start < event.end]
    assert event.expected == pytest.approx(
        np.average([r.mood_expected for r in rows], weights=[r.volume for r in rows])
    )
    assert not event.coordination.suspected and {each.subject for each in result.events} <= {"parks", None}
    assert [each.top_subjects[0].subject for each in on(result.events, None, "mood")] == ["parks"]


def test_a_burst_is_one_event_and_its_end_is_none(stage):
    stage.surge("taxes", NOON, 900, 3 * HOUR)
    events = [each for each in scan_today(stage.messages()).events if each.kind == "volume"]
    assert {(each.subject, each.direction, each.start, each.end) for each in events} == {
        (subject, "up", NOON, NOON + 3 * HOUR) for subject in ("taxes", None)
    }
    for event in events:
        assert event.parts["known"] == pytest.approx(900, rel=0.1) and abs(event.parts["newcomers"]) < 1


def test_an_event_just_after_an_opposite_one_ends_when_the_mood_is_usual_again(stage):
    stage.change("trams", NOON - 4 * HOUR, -2, 4 * HOUR)
    stage.change("trams", NOON, 2, 2 * HOUR)
    found = [(each.direction, each.start, each.end) for each in on(scan_today(stage.messages()).events, "trams")]
    assert found == [("down", NOON - 4 * HOUR, NOON), ("up", NOON, NOON + 2 * HOUR)]


def test_a_subject_never_seen_before_is_an_event_in_its_first_window(stage):
    stage.add("comet", NOON, np.arange(600) % 300, np.random.default_rng(0).normal(0, 0.4, 600), 6 * HOUR)
    (event,) = on(scan_today(stage.messages()).events, "comet")
    assert (event.kind, event.start, event.end, event.state) == ("volume", NOON, NOON + 6 * HOUR, "open")
    assert event.summary.startswith("Volume on comet rose to 600 messages, where hardly any were expected")


def test_sixty_angry_posts_on_a_new_subject_leave_no_echo(stage):
    start = NOON - 8 * HOUR
    stage.add("comet", start + 0.7 * HOUR, np.arange(60), np.random.default_rng(0).normal(-0.9, 0.1, 60), HOUR / 4)
    result = scan_today(stage.messages())
    assert [(each.kind, each.direction) for each in on(result.events, "comet")] == [("mood", "down"), ("volume", "up")]
    assert {(each.start, each.end) for each in result.events} == {(start, start + HOUR)}
    assert max(abs(row.mood_surprise) for row in result.windows if not row.subject and row.start > start) < 2.3


def test_a_collapse_on_far_more_messages_than_were_expected_is_far_beyond_the_threshold(stage):
    start = NOON - 9 * HOUR
    stage.add("taxes", start, np.arange(1907) % 300, np.full(1907, -0.97))
    (event,) = on(scan_today(stage.messages()).events, "taxes", "mood")
    assert event.surprise < -9 and not event.coordination.suspected


def test_one_account_makes_an_event_of_volume_and_none_of_mood(stage):
    stage.add("parks", NOON, np.full(2000, 7), np.full(2000, -1.0))
    events = scan_today(stage.messages()).events
    assert {each.kind for each in events} == {"volume"}
    (event,) = on(events, "parks")
    assert event.top_authors[0].user == "u0007" and "one account" in event.summary and "u0007" not in event.summary


def test_coordination_is_suspected_by_its_signs(stage):
    stage.brigade("parks", NOON, 100, -0.9)
    volleys = np.repeat(NOON + 300 + 600 * np.arange(5), 40) + np.random.default_rng(0).uniform(0, 3, 200)
    stage.add("taxes", NOON, np.tile(np.arange(40), 5), np.random.default_rng(0).uniform(0, 1.5, 200), times=volleys)
    events = scan_today(stage.messages()).events
    (new,), (old,) = (on(events, subject, "mood") for subject in ("parks", "taxes"))
    assert (new.coordination.signs, new.coordination.accounts) == ([NEW_AND_BUSY, ALIKE], 100)
    assert (old.coordination.signs, old.coordination.accounts) == ([IN_STEP], 40)
    calm = calm_town()[0]
    others = calm[(calm.time >= NOON) & (calm.time < NOON + HOUR) & calm.subjects.has("parks")]
    assert new.coordination.mood_without == pytest.approx(others.sentiment.mean())
    assert "coordination of 100 accounts is suspected" in new.summary


def test_times_that_are_rounded_are_no_sign_of_coordination(stage):
    stage.add("taxes", NOON, np.tile(np.arange(40), 8), np.random.default_rng(0).uniform(0, 1.5, 320))
    messages = stage.messages()
    (event,) = on(scan_today(replace(messages, time=messages.time // 600 * 600)).events, "taxes", "mood")
    assert not event.coordination.suspected


def test_a_field_is_ranked_by_what_is_new_of_each_value(stage):
    """Those of the north are always negative, and those of the isle turn."""
    messages = stage.messages()
    usual = np.bincount(messages.author, messages.sentiment) / np.bincount(messages.author)
    region = np.where(np.arange(300) % 5 == 0, 0, np.where(usual < 0, 1, 2))[messages.author]
    has_turned = (region == 0) & (messages.time >= NOON) & (messages.time < NOON + HOUR)
    messages = replace(messages, sentiment=messages.sentiment - 1.0 * has_turned)
    by = {
        "region": replace(messages, subjects=Subjects(["isle", "north", "south"], np.arange(len(region) + 1), region))
    }
    (event,) = on(scan_today(messages, by=by).events, None, "mood")
    isle, *_ = event.top_values["region"]
    assert (isle.value, isle.messages) == ("isle", has_turned.sum())
    assert isle.contribution == pytest.approx(event.observed - event.expected, abs=0.05)
    assert isle.usual_share == pytest.approx(0.2, abs=0.02)
    with pytest.raises(InputError, match="other messages"):
        scan_today(messages[1:], by=by)


@pytest.mark.slow
def test_nothing_depends_on_later_messages_even_with_refits():
    messages = town(5, rates={"trams": 20, "parks": 10}, users=40)
    turn = MONDAY + 4.3 * DAY
    other = replace(messages, sentiment=np.where(messages.time >= turn, 1 - messages.sentiment, messages.sentiment))
    one, two = (scan(each, warm_up=0.42, intensity="poisson") for each in (messages, other))
    assert len(one.stretches) == 2 and one.events != two.events
    assert [row for row in one.windows if row.start + HOUR <= turn] == [
        r for r in two.windows if r.start + HOUR <= turn
    ]
    first, second = (each.predictions() for each in (one, two))
    through = np.searchsorted(first["time"], turn) + 1  # the first message that differs is forecast alike too
    assert first["predicted"][:through] == pytest.approx(second["predicted"][:through], abs=1e-12)
    assert first["predicted"][-1] != second["predicted"][-1]
    assert len(first["time"]) == len(messages) - len(messages.before(one.stretches[0].start))


@pytest.mark.slow
def test_a_change_of_the_clocks_is_no_event_given_the_time_zone():
    """The town gets up at 6:00 in Berlin. Summer time begins on its thirteenth day, 31 March 2024."""
    start, change = 1_710_806_400.0, 1_711_846_800.0

    def cycle(hours):
        return np.where((hours + 1 + (start + hours * HOUR >= change)) % 24 >= 6, 1, 0.1)

    messages = town(13.6, rates={"trams": 50}, users=60, cycles={"trams": cycle})
    messages = replace(messages, time=messages.time - MONDAY + start)
    share = len(messages.before(change - DAY)) / len(messages)
    in_utc, local = (
        scan(messages, warm_up=share, intensity="poisson", timezone=zone) for zone in (None, "Europe/Berlin")
    )
    assert local.events == [] and (in_utc.events[0].kind, in_utc.events[0].start) == ("volume", change + 3 * HOUR)


@pytest.mark.slow
def test_a_subject_that_is_busy_at_night_has_its_own_hours_by_the_fifteenth():
    messages = town(15.3, rates={"trams": 60, "owls": 25}, users=60, cycles={"owls": lambda hours: daily(hours + 12)})
    result = scan(messages, warm_up=0.9, intensity="poisson")
    nights = [row for row in result.windows if row.subject == "owls" and row.start % DAY < 6 * HOUR]
    assert result.events == [] and len(nights) == 12
    assert sum(row.volume_expected for row in nights) == pytest.approx(sum(row.volume for row in nights), rel=0.15)


def test_predictions_leave_out_what_the_model_was_fitted_on():
    messages, model = calm_town()
    messages = messages[len(messages.before(TODAY - 9 * HOUR)) :].before(TODAY + 2 * HOUR)
    predictions = scan(messages, model=model, warm_up=0).to_arrow("predictions")
    assert predictions["time"].to_pylist() == messages.time[messages.time >= TODAY].tolist()


def test_a_long_silence_is_one_fall_and_is_passed_over(stage):
    messages = stage.messages().before(NOON + 2 * HOUR)
    result = scan_today(replace(messages, time=messages.time + 7000 * DAY * (messages.time >= NOON)))
    (fall,) = [each for each in on(result.events, None) if each.direction == "down"]
    assert (fall.start, fall.observed, fall.state) == (NOON, 0, "closed") and len(result.windows) < 200


@pytest.mark.parametrize(
    ("messages", "options", "words"),
    [
        (Messages.of("ab", [0, 1e6], [0, 1]), {}, "2 messages are too few to judge; a scan needs more than 100"),
        (
            Messages.of("ab" * 90, np.arange(180) * 60, [0] * 180),
            {},
            r"span 3.0 windows of 3600 s, and a scan needs 7.0",
        ),
        (Messages.of("ab", [0, 1], [0, 1]), {"warm_up": 1}, "warm_up is 1"),
        (Messages.of("ab", [0, 1], [0, 1]), {"by": {"country": ["de", "fr"]}}, "must be given as Messages"),
    ],
)
def test_what_cannot_be_scanned_says_why(messages, options, words):
    with pytest.raises(InputError, match=words):
        scan(messages, **options)


def test_the_result_goes_to_frames_and_a_chart(stage):
    stage.change("trams", NOON, -1)
    result = scan_today(stage.messages())
    events = result.to_pandas()
    assert list(events.summary) == [each.summary for each in result.events] and events.known.isna().all()
    assert result.to_arrow("windows")["mood"].to_pylist() == [row.mood for row in result.windows]
    assert len(repr(result).splitlines()) <= 5
    axes = result.plot("trams")
    assert list(axes.lines[1].get_ydata()) == [row.mood for row in result.windows if row.subject == "trams"]
    assert len(axes.patches) == 1
