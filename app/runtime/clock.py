"""Between aware datetimes and Unix seconds."""

from datetime import UTC, datetime


def now() -> datetime:
    return datetime.now(UTC)


def at(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
