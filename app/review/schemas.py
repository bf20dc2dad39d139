from datetime import datetime
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from app.api.fields import Body, Label, Out, Time
from app.corrections.correction import Action, Kind, Symbol
from app.observations.schemas import EpisodeOut

_SEEN = "Of the review that you saw. 409 if someone has since changed what this would"
_FIELDS: dict[Action, tuple[set[str], set[str]]] = {
    "relabel": ({"beats", "label"}, set()),
    "add_beat": ({"beats", "label"}, set()),
    "delete": ({"beats"}, set()),
    "mark_artefact": ({"start", "end"}, set()),
    "confirm_episode": ({"start", "end", "kind"}, set()),
    "reject_episode": ({"start", "end", "kind"}, {"label"}),
    "retype_episode": ({"start", "end", "kind", "new_kind"}, set()),
    "add_episode": ({"start", "end", "kind"}, set()),
}
"""What each action needs, and what else it takes."""


class CorrectionIn(Body):
    revision: Annotated[int, Field(ge=0, lt=2**62, description=_SEEN)]
    action: Action
    device_id: UUID | None = Field(None, description="By default, the one that counts at the time")
    beats: list[Time] | None = Field(None, min_length=1, max_length=200_000)
    group: Label | None = Field(None, description="For `beats`: a group's, from `start` to `end`")
    start: Time | None = None
    end: Time | None = None
    label: Symbol | None = Field(None, description="With a rejected run, what its beats become")
    kind: Kind | None = None
    new_kind: Kind | None = None

    @model_validator(mode="after")
    def _fits_its_action(self) -> Self:
        needed, optional = _FIELDS[self.action]
        if self.group is not None and self.action in ("relabel", "delete"):
            needed = needed - {"beats"} | {"group", "start", "end"}
        given = {name for name, value in self if value is not None}
        given -= {"revision", "action", "device_id"}
        if missing := needed - given:
            raise ValueError(f"{self.action} needs {', '.join(sorted(missing))}")
        if extra := given - needed - optional:
            raise ValueError(f"{self.action} takes no {', '.join(sorted(extra))}")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        if self.kind and self.kind == self.new_kind:
            raise ValueError("new_kind is the same as kind")
        return self


class CorrectionOut(Out):
    id: int
    action: str
    device_id: UUID
    start: datetime
    end: datetime
    beat_count: int
    label: str | None
    kind: str | None
    new_kind: str | None
    made_by: str
    made_at: datetime
    undone_by: str | None
    undone_at: datetime | None
    revision: int = Field(description="That which it made, or its undoing did")


class ReanalysisIn(Body):
    start: Time | None = None
    end: Time | None = None
    device_id: UUID | None = Field(None, description="One device or upload; by default, all")


class ReanalysisOut(Out):
    id: UUID
    device_id: UUID | None
    start: datetime
    end: datetime
    asked_by: str
    created_at: datetime
    state: Literal["running", "done", "failed"]
    minutes: int = Field(description="Of signal")
    progress: float = Field(description="From 0 to 1")
    error: str | None


class LeadIn(Body):
    lead: Label


class LeadOut(Out):
    name: str
    analysed: bool
    clean_share: float | None = Field(description="How much of a sample of it could be read")


class SourceOut(Out):
    device_id: UUID
    label: str
    upload_id: UUID | None
    calibrated: bool
    counted: list[tuple[float, float]] = Field(description="When it counts, in Unix seconds")
    left_out_s: float = Field(description="Its signal for which another device counts")
    leads: list[LeadOut]
    cleaner_lead: str | None = Field(description="One that is clearly better than the analysed")
    outdated: bool = Field(description="An earlier version of the engine analysed some of it")


class ReviewedEpisode(Out):
    kind: str
    start: datetime
    end: datetime
    device_id: UUID
    status: str = Field(description="found, or by a person confirmed or added")
    beats: int
    rate_bpm: float | None


class ReviewOut(Out):
    revision: int
    start: datetime | None = Field(description="Of the signal in the period; null if there is none")
    end: datetime | None
    held_s: float
    analysed_s: float
    beats: dict[str, int] = Field(description="By label, as corrected")
    hrv: dict[str, float | None] = Field(description="Over the whole period, in ms and per cent")
    episodes: list[ReviewedEpisode] = Field(description="By kind, gravest first; then the longest")
    sources: list[SourceOut]
    corrections: int
    reanalysis: ReanalysisOut | None = Field(description="The latest that touches the period")


class Standing(Out):
    revision: int
    reanalysis: ReanalysisOut | None


class BeatsOut(Out):
    """Columns of equal length."""

    revision: int
    start_s: int = Field(description="Unix seconds")
    times_ms: list[int] = Field(description="After `start_s`")
    labels: str
    machine_labels: str = Field(description="Before corrections; a space for an added beat")
    rr_ms: list[int] = Field(description="The interval that ends at the beat; 0 if unknown")


class GroupOut(Out):
    id: str
    device_id: UUID
    shape: int = Field(description="Shared by the groups of one shape; 0 for beats like no others")
    label: str
    early: bool = Field(description="Labelled normal, though they come early")
    count: int
    corrected: int = Field(description="How many have their label from a person")
    timing: float | None = Field(description="The median interval before them, against the usual")
    same_shape: dict[str, int] = Field(description="All beats of this shape, by label")
    examples_s: list[float] = Field(description="Some of its beats, in Unix seconds")


class Snippets(Out):
    step_s: float
    samples: list[list[float | None]] = Field(
        description="For each time asked, in mV; null missing"
    )


class AlarmEpisodes(Out):
    revision: int
    items: list[EpisodeOut]
