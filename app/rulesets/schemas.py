from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.api.fields import Body, Label, Out, Text
from app.rfsm import Bounds, Explanation, Pattern, Priority

Version = Annotated[int, Field(ge=0, lt=2**63)]
Conditions = Annotated[dict[Label, Bounds], Field(max_length=60)]


class Draft(Body):
    patterns: list[Pattern] = Field(max_length=1000)


class RulesetIn(Draft):
    note: Text = ""
    based_on: Version | None = Field(
        default=None, description="The active version that this edits; guards against lost changes"
    )


class RulesetHeading(Out):
    id: int
    note: str
    based_on: int | None
    created_by: str
    created_at: datetime
    active: bool
    last_activated_at: datetime | None
    pattern_count: int


class RulesetOut(RulesetHeading):
    patterns: list[Pattern]
    warnings: list[str]


class Review(Out):
    patterns: list[Pattern]
    warnings: list[str]
    explanation: Explanation


class ActivationIn(Body):
    replaces: Version | None = Field(
        default=None, description="409 unless this version is the active one"
    )


class PatternChange(Out):
    name: str
    before: Pattern | None
    after: Pattern | None


class NewDefault(PatternChange):
    edited: bool = Field(description="Taking it would replace changes that were made here")


class Windows(Body):
    windows: list[dict[str, float | None]] = Field(max_length=100_000)


class Matches(Out):
    matches: list[list[str]]


class Change(Body):
    pattern: Label
    when: Conditions = {}
    clear: Conditions = {}
    priority: Priority | None = None
    disabled: bool = False


class OverrideIn(Change):
    reason: Text = Field(min_length=1)


class OverrideOut(OverrideIn):
    by: str
    at: datetime
    preset: str | None = Field(description="The preset that it is part of, if any")
    applies: bool = Field(description="False if the active version has no such pattern")
    warnings: list[str]


class Preset(Out):
    name: str
    label: str
    description: str
    overrides: list[Change]


class PresetIn(Body):
    name: Label
    reason: Text = ""


class MatchOut(Out):
    time: datetime
    window_s: int
    pattern: str
    ruleset_id: int
    actions: list[str]
    measured: dict[str, float]
    held_back: bool
    late: bool


class MetricOut(Out):
    name: str
    label: str
    unit: str
    low: float
    high: float
    windows_s: list[int]
    default_window_s: int
    track: bool
