"""What a device kind declares, and what its pipeline takes and gives.

A pipeline is a pure function of one clock minute and a fixed margin of signal around it. The
platform runs it again whenever samples arrive anywhere in that stretch, so results cannot depend
on how the signal was cut into frames or on their order.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, Protocol, cast

import numpy as np

from app.signals._arrays import FloatArray

BLOCK_S = 60
SHORT_S = 10
LONG_S = 300
LIVE_BEFORE_S = 40


@dataclass(frozen=True)
class Metric:
    """A named measurement that patterns can put bounds on."""

    name: str
    label: str
    unit: str
    low: float
    high: float
    """`low` to `high` is the plausible range; a bound outside it earns a warning."""
    rollup: Literal["mean", "max", "sum"] | None = "mean"
    """How 10 s values make a five-minute one. None: measured over five minutes only."""
    default_window_s: int = LONG_S
    """The window of a pattern that names none; rhythm and events take SHORT_S."""
    track: bool = True
    """Whether the timeline draws it unasked."""


@dataclass(frozen=True)
class Input:
    """Channels sampled together. A waveform frame names an input by its position."""

    name: str
    label: str
    channels: tuple[str, ...]
    rate_hz: float
    unit: str
    counts_per_unit: float


@dataclass(frozen=True)
class Trace:
    """Channels by samples in the input's unit, NaN where nothing is held."""

    x: FloatArray
    fs: float
    start_s: float = 0.0


@dataclass(frozen=True)
class Block:
    """Every input from `-before_s` to `BLOCK_S + after_s`; times count from the minute's start.

    Live, the newest part is still NaN: the pipeline must do its best with what is there.
    """

    traces: Mapping[str, Trace]
    method: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    memory: bytes | None = None
    """The `Analysis.memory` of the latest earlier minute of this wearer and device, if any."""
    live_from_s: int | None = None
    """In a live pass, the start of the first window that is wanted. The traces may then begin as
    late as LIVE_BEFORE_S before it, and earlier results be left out. The rest are provisional."""
    previous: "Window | None" = None
    """In a live pass that is not urgent, the window before that one, if there is any."""


@dataclass(frozen=True)
class Window:
    """Finite measurements over one window. A metric that could not be measured is left out."""

    start_s: float
    values: Mapping[str, float]
    quality: float = 1.0
    reason: str | None = None
    """Why the main measurements are absent, in plain words."""
    detail: Mapping[str, Any] | None = None
    """Small JSON for the sensor's own view; patterns never see it."""


@dataclass(frozen=True)
class Span:
    """An episode. Pieces of one kind that touch are joined into one when read."""

    kind: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Beats:
    """Beats in time order."""

    times_s: FloatArray = field(default_factory=lambda: np.empty(0))
    nn_ms: FloatArray = field(default_factory=lambda: np.empty(0))
    """The interval that ends at each beat if it is normal-to-normal, else NaN."""
    labels: str = ""
    """One WFDB symbol for each beat: N, S, V or Q."""


@dataclass(frozen=True)
class Analysis:
    """One minute's results, all within 0 to BLOCK_S.

    `windows` has one entry for each 10 s window in which any sample is held.
    """

    windows: Sequence[Window] = ()
    episodes: Sequence[Span] = ()
    beats: Beats = field(default_factory=Beats)
    breaths_s: FloatArray = field(default_factory=lambda: np.empty(0))
    memory: bytes | None = None
    """What is known of the wearer at the minute's end, in a few hundred bytes."""


class Screen(Protocol):
    """A cheap watch over a live signal, with carried state."""

    def feed(self, x: FloatArray) -> bool:
        """Takes the first channel's next samples, NaN where missing. True if an arrest may be
        going on, so that a live pass should not wait for the end of the 10 s window."""


@dataclass(frozen=True)
class Sensor:
    """A device kind. A registration's sample rate and gain replace those of the first input."""

    kind: str
    name: str
    """Its short name: for `--sensor`, and of its modules in scenarios, views and benchmarks."""
    label: str
    inputs: tuple[Input, ...]
    rate_range_hz: tuple[float, float]
    before_s: int
    after_s: int
    metrics: tuple[Metric, ...]
    """Its own metrics, beyond the shared ones."""
    patterns: tuple[Mapping[str, Any], ...]
    """Default patterns, in the form that `POST /rulesets` takes."""
    methods: tuple[str, ...] = ("auto",)
    slow_methods: tuple[str, ...] = ()
    """Methods that run on the bulk queue."""
    check_options: Callable[[Mapping[str, Any]], None] | None = None
    """Raises ValueError, naming the cause, for bad options. None: the kind takes none."""
    version: int = 1
    """Of its analysis, stored with each result. Raise it when the results change."""
    sends_intervals: bool = False
    """Its frames are intervals, which are stored on a fixed grid: see `protocol.beat_grid`."""
    unwatched: str = ""
    """What a clinician might expect it to see and it cannot, as a sentence for the pages."""

    def analyse(self, block: Block) -> Analysis:
        # Imported on first use, so that the gateway and the command line start quickly.
        return cast(Analysis, import_module(f"app.sensors.{self.name}.pipeline").analyse(block))

    def screen(self, fs: float) -> Screen | None:
        """A new one for the first input, if this kind has any."""
        make = getattr(import_module(f"app.sensors.{self.name}.pipeline"), "Screen", None)
        return None if make is None else cast(Screen, make(fs))
