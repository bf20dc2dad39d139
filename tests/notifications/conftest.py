import pytest

from tests.receivers import webhook


@pytest.fixture
def hook():
    with webhook() as running:
        yield running


@pytest.fixture(autouse=True)
def no_contact_outlives_its_receiver(request):
    """Or its retries would reach whichever later test is given the same port."""
    yield
    if "stack" in request.fixturenames:
        request.getfixturevalue("stack").sql("DELETE FROM contacts")


@pytest.fixture
def graded(api):
    """A summary of 130 a minute raises a medium alarm, and one of 200 a high one."""
    api.activate(
        *(
            {"name": name, "when": {"heart_rate": bounds}, "actions": ["alarm"], "priority": name}
            for name, bounds in (("medium", {"gte": 120, "lt": 190}), ("high", {"gte": 190}))
        )
    )
