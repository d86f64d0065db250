"""Hypothesis is seeded and quick by default; `--hypothesis-profile long` searches further, and anew each time."""

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=12, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=300, derandomize=False)
settings.load_profile("quick")
