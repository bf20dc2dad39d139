"""What a pattern is about, read from its limits, since admins may name it anything."""

from collections.abc import Iterator

from app.rfsm import Pattern

ORDINARY = 2
ARREST = 6
"""The least severity of a rhythm that may leave the patient without a circulation."""
NO_CIRCULATION = 8

_SEVERITY = {
    "vf_s": NO_CIRCULATION,
    "longest_pause_s": NO_CIRCULATION,
    "no_heartbeat_s": NO_CIRCULATION,
    "pulseless_s": NO_CIRCULATION,
    "bed_signal_lost_s": 7,
    "vt_s": ARREST,
    "apnoea_s": 5,
    "pauses": 3,
}
_ABSENCE = {
    *("longest_pause_s", "pauses", "no_heartbeat_s", "pulseless_s", "apnoea_s"),
    *("bed_signal_lost_s", "out_of_bed_s", "bed_exits"),
    *("lead_off_s", "unreadable_s", "belt_off_s"),
}
EPISODE_KINDS = {
    "vf_s": ("vf",),
    "vt_s": ("vt",),
    "longest_pause_s": ("asystole", "pause"),
    "pauses": ("pause",),
    "af_burden": ("af",),
    "svt_s": ("svt",),
    "bigeminy_s": ("bigeminy",),
    "trigeminy_s": ("trigeminy",),
    "apnoea_s": ("apnoea",),
    "no_heartbeat_s": ("no_heartbeat",),
    "pulseless_s": ("pulseless",),
}
"""The episodes in the signal that a metric counts."""
LENGTHS = frozenset(EPISODE_KINDS) - {"pauses", "af_burden"}
"""Metrics that give the length so far of their episode."""


def required(pattern: Pattern) -> Iterator[str]:
    """The metrics that must be above zero for the pattern to match."""
    for name, bounds in pattern.when.items():
        if (bounds.gt is not None and bounds.gt >= 0) or (bounds.gte or bounds.eq or 0) > 0:
            yield name


def severity(pattern: Pattern) -> int:
    """From 0 to 9: orders the alarms of one priority."""
    found = {name: _SEVERITY[name] for name in required(pattern) if name in _SEVERITY}
    if "longest_pause_s" in found and pattern.priority != "high":
        found["longest_pause_s"] = _SEVERITY["pauses"]
    return max(found.values(), default=ORDINARY)


def is_about_absence(pattern: Pattern) -> bool:
    """Whether taking the device off would make it match. Standby holds back only these."""
    names = set(required(pattern))
    return bool(names & _ABSENCE) and not names & {"vf_s", "vt_s"}


def is_worse_when_low(pattern: Pattern, metric: str) -> bool:
    """True for a metric with an upper limit and no lower one, or a lower one of zero."""
    bounds = pattern.when[metric]
    return (bounds.lt is not None or bounds.lte is not None) and not (bounds.gt or bounds.gte)
