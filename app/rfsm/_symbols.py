"""Ranges to symbols: the bounds of all patterns cut each metric's number line into pieces.

Symbol 0 is "not measured", which the paper lacks. Symbols from 1 are the pieces, lowest first.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

MISSING = 0


class Edge(NamedTuple):
    """A border between two ranges: just below `value`, or just above it."""

    value: float
    above: bool

    @property
    def cut(self) -> float:
        """The least float64 beyond the border, so that one exact `>=` serves every bound."""
        return math.nextafter(self.value, math.inf) if self.above else self.value


class Range(NamedTuple):
    """The values between two edges. None leaves that side open."""

    low: Edge | None
    high: Edge | None

    @property
    def is_empty(self) -> bool:
        return self.low is not None and self.high is not None and self.low.cut >= self.high.cut

    def describe(self, unit: str = "") -> str:
        low, high = self
        suffix = f" {unit}" if unit else ""
        if low and high and low.value == high.value and not self.is_empty:
            return f"exactly {_number(low.value)}{suffix}"
        parts = []
        if low:
            parts.append(f"{'above' if low.above else 'at least'} {_number(low.value)}")
        if high:
            parts.append(f"{'at most' if high.above else 'below'} {_number(high.value)}")
        return " and ".join(parts) + suffix if parts else "any measured value"


@dataclass(frozen=True)
class Scale:
    """One metric's edges in rising order, and so its symbols."""

    metric: str
    edges: tuple[Edge, ...]

    @classmethod
    def of(cls, metric: str, ranges: Iterable[Range]) -> "Scale":
        edges = sorted({edge for span in ranges for edge in span if edge})
        return cls(metric, tuple({edge.cut: edge for edge in edges}.values()))

    @cached_property
    def cuts(self) -> tuple[float, ...]:
        """The least value of each symbol from 1 up."""
        return (-math.inf, *(edge.cut for edge in self.edges))

    @property
    def symbol_count(self) -> int:
        return len(self.edges) + 2

    def symbols_in(self, span: Range) -> range:
        first = bisect_right(self.cuts, span.low.cut) if span.low else 1
        stop = bisect_right(self.cuts, span.high.cut) if span.high else self.symbol_count
        return range(first, stop)

    def range_of(self, symbols: range) -> Range:
        borders = len(self.edges)
        return Range(
            self.edges[symbols.start - 2] if symbols.start > 1 else None,
            self.edges[symbols.stop - 2] if symbols.stop - 2 < borders else None,
        )


def _number(value: float) -> str:
    # Every digit is kept: rounding could print two different edges alike.
    return repr(value).removesuffix(".0")
