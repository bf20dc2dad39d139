"""Patterns as people write them. These models are also the REST schema."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from app.rfsm._symbols import Edge, Range

Action = Literal["request_raw", "alarm", "finding", "artifact"]
Priority = Literal["low", "medium", "high"]

DEFAULT_WINDOW_S = 300
MAX_METRICS_PER_PATTERN = 60
_OPERATORS = ("gt", "gte", "lt", "lte", "eq")


class PatternError(ValueError):
    """A set of patterns that cannot be compiled, or bytes that are no table."""


def _whole(value: Any) -> Any:
    """JSON has one kind of number, so 3.0 is an integer; `true` and "3" are not."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _without_negative_zero(value: float) -> float:
    return value + 0.0


_Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False), AfterValidator(_without_negative_zero)
]
_WindowCount = Annotated[int, Field(strict=True, ge=1, le=360), BeforeValidator(_whole)]
_MetricName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,63}$")]


class Bounds(BaseModel):
    """Limits on one metric, all of which must hold. Give at least one."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        json_schema_extra={
            "anyOf": [
                {"required": [name], "properties": {name: {"type": "number"}}}
                for name in _OPERATORS
            ]
        },
    )

    gt: _Number | None = Field(default=None, description="Above")
    gte: _Number | None = Field(default=None, description="At least")
    lt: _Number | None = Field(default=None, description="Below")
    lte: _Number | None = Field(default=None, description="At most")
    eq: _Number | None = Field(default=None, description="Exactly")

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if all(getattr(self, name) is None for name in _OPERATORS):
            raise ValueError(f"give at least one of {', '.join(_OPERATORS)}")
        return self

    def holds(self, value: float | None) -> bool:
        """Whether the value meets every bound. None and NaN meet none."""
        if value is None:
            return False
        value = float(value)
        return (
            (self.gt is None or value > self.gt)
            and (self.gte is None or value >= self.gte)
            and (self.lt is None or value < self.lt)
            and (self.lte is None or value <= self.lte)
            and (self.eq is None or value == self.eq)
        )

    @property
    def can_hold(self) -> bool:
        """False if the bounds contradict each other."""
        return not range_of(self).is_empty

    def describe(self, unit: str = "") -> str:
        """The tightest bounds in plain words: "at least 40 and below 60 bpm"."""
        return range_of(self).describe(unit)


def range_of(bounds: Bounds) -> Range:
    """The one range that the bounds leave."""
    lows = ((bounds.gt, True), (bounds.gte, False), (bounds.eq, False))
    highs = ((bounds.lt, False), (bounds.lte, True), (bounds.eq, True))
    return Range(
        max((Edge(value, above) for value, above in lows if value is not None), default=None),
        min((Edge(value, above) for value, above in highs if value is not None), default=None),
    )


_Conditions = Annotated[
    dict[_MetricName, Bounds],
    Field(max_length=MAX_METRICS_PER_PATTERN, json_schema_extra={"additionalProperties": False}),
]


class Pattern(BaseModel):
    """Bounds on the metrics of one window, and what to do when they all hold."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(
        min_length=1,
        max_length=80,
        description="Printable characters, not all spaces; unique in its set",
        json_schema_extra={"pattern": r"^ *[^\x00-\x20\x7f-\xa0][^\x00-\x1f\x7f-\xa0]*$"},
    )
    description: str = Field(
        default="", max_length=300, json_schema_extra={"pattern": r"^[^\x00]*$"}
    )
    when: _Conditions = Field(
        description="Bounds by metric. A metric left out may have any value, or none"
    )
    actions: tuple[Action, ...] = Field(min_length=1)
    priority: Priority = "medium"
    window_s: Annotated[Literal[10, 300], BeforeValidator(_whole)] | None = Field(
        default=None, description="The length of the windows that it applies to"
    )
    for_windows: _WindowCount = Field(
        default=1, description="It fires when this many of the last `of_last` windows match"
    )
    of_last: _WindowCount | None = Field(
        default=None, description="At least `for_windows`, which is also the default"
    )
    clear: _Conditions | None = Field(
        default=None, description="Its alarm ends only on a window that also meets these bounds"
    )

    @field_validator("name")
    @classmethod
    def _is_printable(cls, name: str) -> str:
        if not name.isprintable() or name.isspace():
            raise ValueError("a name must be printable characters, and not only spaces")
        return name

    @field_validator("description")
    @classmethod
    def _can_be_stored(cls, description: str) -> str:
        # pydantic itself refuses lone surrogates in a string with a length limit.
        if "\0" in description:
            raise ValueError("a description cannot hold a NUL character")
        return description

    @field_validator("actions")
    @classmethod
    def _each_once(cls, actions: tuple[Action, ...]) -> tuple[Action, ...]:
        return tuple(dict.fromkeys(actions))

    @field_validator("clear")
    @classmethod
    def _empty_is_none(cls, clear: Mapping[str, Bounds] | None) -> Mapping[str, Bounds] | None:
        return clear or None

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.of_last is not None and self.of_last < self.for_windows:
            raise ValueError(
                f"of_last ({self.of_last}) must be at least for_windows ({self.for_windows})"
            )
        return self

    @property
    def can_match(self) -> bool:
        """False if the bounds on some metric contradict each other."""
        return all(bounds.can_hold for bounds in self.when.values())
