"""What a sensor's view takes and gives: `panels(data: ViewData) -> list[Panel]`.

Times are Unix seconds. In a figure, a `date` axis takes Unix milliseconds, and the page shows
them in the viewer's zone. The page sets fonts, backgrounds and grid colours for its theme.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.sensors.spec import Span, Trace, Window


@dataclass(frozen=True)
class ViewData:
    start_s: float
    end_s: float
    windows: Sequence[Window]
    """The device's 10 s windows in the period, oldest first; at most a day of them."""
    episodes: Sequence[Span]
    signal: Callable[[float, float], Mapping[str, Trace]]
    """Raw signal between two times, at most five minutes apart."""
    annotations: Callable[[float, float], tuple[Sequence[float], Sequence[float]]]
    """Beat times and breath times between two times."""


@dataclass(frozen=True)
class Panel:
    title: str
    figure: Mapping[str, Any] | None = None
    """Plotly's `{"data": [...], "layout": {...}}`, as plain JSON values."""
    facts: Sequence[tuple[str, str]] = ()
    """Labelled values shown above the figure: ("Time in bed", "7 h 40 min")."""
    caption: str = ""
