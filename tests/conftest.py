import pytest
from hypothesis import HealthCheck, settings

from benchmarks.recordings import MissingRecordings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    try:
        return (yield)
    except MissingRecordings as missing:
        pytest.skip(str(missing))


pytest_runtest_call = pytest_runtest_setup
