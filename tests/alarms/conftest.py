import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.runtime import database
from tests.alarms.bench import Bench


@pytest.fixture(scope="module")
def engine(stack):
    database.all_tables()
    engine = sa.create_engine(
        sa.make_url(stack.database_url).set(drivername="postgresql+psycopg"),
        json_serializer=database.as_json,
        connect_args={"options": "-c jit=off -c timezone=UTC"},
    )
    yield engine
    engine.dispose()


@pytest.fixture
def bench(engine, monkeypatch):
    with Session(engine, expire_on_commit=False) as db:
        yield Bench(db, monkeypatch)
