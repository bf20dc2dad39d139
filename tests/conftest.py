import pytest
from hypothesis import HealthCheck, settings

from benchmarks.recordings import MissingRecordings
from tests.stack import Api, Stack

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


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """One platform for all tests that leave it running. Each makes its own patients."""
    quick = {"escalate_after_s": 2, "retry_notification_after_s": 0.5}
    with Stack(tmp_path_factory.mktemp("a path with spaces"), **quick) as running:
        yield running


@pytest.fixture
def api(stack):
    with Api(stack) as admin:
        yield admin
        admin.ok("POST", "/rulesets/1/activate")
