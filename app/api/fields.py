"""Field types that every request shares."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Path, Query
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
)

from app.api.errors import Invalid

_END_OF_TIME_S = 2**32


class Body(BaseModel):
    """A request body. An unknown field is a slip, and is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Out(BaseModel):
    model_config = ConfigDict(from_attributes=True)


def _one_line(text: str) -> str:
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
        raise ValueError("must not hold control characters or line breaks")
    return text


def _lines(text: str) -> str:
    _one_line(re.sub(r"[\n\r\t]", "", text))
    return text


def _spelled_out(value: object) -> object:
    if isinstance(value, datetime):
        return value
    if isinstance(value, str) and re.match(r"\d{4}-", value):
        # In a query, the plus of an offset that was not escaped arrives as a space.
        return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", value)
    raise ValueError("must be an RFC 3339 time with an offset, like 2024-03-01T20:12:44+01:00")


def _in_range(moment: datetime) -> datetime:
    if not 1 < moment.year < 9999:
        raise ValueError("the year must be from 2 to 9998")
    return moment.astimezone(UTC)


Label = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=200), AfterValidator(_one_line)
]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(_one_line),
]
Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=4000), AfterValidator(_lines)
]
Time = Annotated[AwareDatetime, BeforeValidator(_spelled_out), AfterValidator(_in_range)]
Serial = Annotated[int, Path(ge=0, lt=2**63)]


@dataclass(frozen=True)
class Span:
    """From `start_s` up to but not including `end_s`, in Unix seconds."""

    start_s: float
    end_s: float

    def at_most(self, seconds: float, words: str) -> "Span":
        if self.end_s - self.start_s > seconds:
            raise Invalid(f"give a start and an end at most {words} apart")
        return self


def span_of(start: datetime | None, end: datetime | None) -> Span:
    if start and end and end < start:
        raise Invalid("end is before start")
    start_s, end_s = start.timestamp() if start else 0, end.timestamp() if end else _END_OF_TIME_S
    return Span(min(max(start_s, 0), _END_OF_TIME_S), min(max(end_s, 0), _END_OF_TIME_S))


_Limit = Annotated[Time | None, BeforeValidator(lambda value: value or None), Query()]


async def _period(start: _Limit = None, end: _Limit = None) -> Span:
    return span_of(start, end)


Period = Annotated[Span, Depends(_period)]
