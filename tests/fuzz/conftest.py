"""Every run of the suite tries the same few examples. `make fuzz` tries new ones, for as long as it is told to."""

from hypothesis import HealthCheck, settings

# A busy machine must not fail a test. The long run has a limit of its own on each example's time.
_UNTIMED = settings(deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow])

settings.register_profile("quick", _UNTIMED, derandomize=True, max_examples=60)
settings.register_profile(
    "long", _UNTIMED, derandomize=False, max_examples=20_000, report_multiple_bugs=False, print_blob=True
)
settings.load_profile("quick")
