"""A report as one HTML file that needs no server, no network and no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from app.reporting import drawing, findings, words
from app.reporting.findings import Holter
from app.reporting.material import FAULTS, OF_BEATS, Material
from app.reporting.strips import EcgStrip
from app.sensors.registry import METRICS

UNREVIEWED = "Automatic analysis. No person has reviewed it."


@dataclass(frozen=True)
class Table:
    """A section of plain cells. With no headings, each row is a paragraph."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Document:
    title: str
    """The patient's name, or the file's."""
    particulars: Sequence[str]
    """What tells the patient from others. It stands on every printed sheet."""
    about: Sequence[tuple[str, str]]
    material: Material
    holter: Holter
    spreads: Sequence[tuple[str, float, float, float]]
    """A metric with its lowest, mean and highest."""
    totals: Sequence[tuple[str, float]]
    strips: Sequence[EcgStrip]
    tables: Sequence[Table] = ()
    review: str = UNREVIEWED
    conclusion: str = ""
    signature: str | None = None
    amendment: str | None = None
    fingerprint: str = ""


def render(document: Document, appendix: Markup | None = None) -> str:
    figures = document.holter.figures
    # The beats give these, for the whole period, unless most of it is known only from summaries.
    from_beats = figures.hrv and not findings.is_partial(figures.times)
    told = {"heart_rate", "af_burden", "lead_off_s", "unreadable_s", *OF_BEATS}
    told |= set(figures.hrv.values if figures.hrv and from_beats else ())
    state = "Signed" if document.signature else "Not signed"
    return _TEMPLATES.get_template("document.html").render(
        vars(document) | vars(document.holter),
        spreads=[row for row in document.spreads if row[0] not in told],
        totals=[row for row in document.totals if row[0] not in told],
        episodes=sorted(figures.episodes, key=lambda total: findings.rank(total.kind)),
        clock=document.material.clock,
        partial=findings.is_partial(figures.times),
        footer=_css_text(" · ".join([document.title[:60], *document.particulars])[:150]),
        state=state,
        appendix=appendix,
    )


def _css_text(text: str) -> Markup:
    return Markup("".join(c if c.isalnum() else f"\\{ord(c):06x}" for c in text))


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "duration": words.duration,
    "percent": words.percent,
    "whole": words.whole,
    "amount": words.amount,
    "episode": words.episode_label,
}
_TEMPLATES.globals |= {
    "drawing": drawing,
    "metrics": METRICS,
    "faults": FAULTS,
    "dash": words.NOT_MEASURED,
}
