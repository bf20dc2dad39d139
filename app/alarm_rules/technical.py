"""Faults of the signal that raise a technical alarm if they last. Admins cannot remove them."""

from collections.abc import Mapping

from app.alarm_rules.rules import Rule, Rules
from app.rfsm import Pattern

UNMEASURED = "unmeasured"
UNKNOWN = "unknown"
LEAD_OFF = "Lead off"
NO_HEART_RATE = "No heart rate"

_EXPLAINS_NO_RATE = {
    "vf_s": 0.001,
    "vt_s": 0.001,
    "longest_pause_s": 4,
    "no_heartbeat_s": 8,
    "pulseless_s": 6,
    "bed_signal_lost_s": 0.001,
    "out_of_bed_s": 5,
}
"""From these values on, a window without a heart rate shows an arrest or an empty bed."""

_PATTERNS = (
    {
        "name": LEAD_OFF,
        "description": "The signal is flat or railed: an electrode or sensor has lost contact.",
        "when": {"lead_off_s": {"gte": 7}},
        "window_s": 10,
        "for_windows": 3,
        "priority": "medium",
    },
    {
        "name": "Poor signal",
        "description": "The signal has been too noisy to read for most of the last minute.",
        "when": {"unreadable_s": {"gte": 6}},
        "clear": {"unreadable_s": {"lt": 3}},
        "window_s": 10,
        "for_windows": 5,
        "of_last": 6,
        "priority": "low",
    },
    {
        "name": NO_HEART_RATE,
        "description": "The signal has given no heart rate for two minutes. "
        "An arrest could go unseen.",
        "when": {UNKNOWN: {"eq": 1}},
        "window_s": 10,
        "for_windows": 12,
        "of_last": 15,
        "priority": "medium",
    },
    {
        "name": "No heartbeat measured",
        "description": "Two summaries running held no intervals, and no raw signal explains why.",
        "when": {UNMEASURED: {"eq": 1}},
        "window_s": 300,
        "for_windows": 2,
        "priority": "medium",
    },
)

RULES = Rules.of(
    Rule(Pattern.model_validate({**fields, "actions": ["alarm"]}), technical=True)
    for fields in _PATTERNS
)


def is_unmeasured(measured: Mapping[str, float], source: str) -> bool:
    """Whether this is a summary with no heart rate, which always asks for raw signal."""
    return source == "summary" and "heart_rate" not in measured


def view(measured: Mapping[str, float], source: str) -> Mapping[str, float]:
    """A window's measurements as these rules see them."""
    if "heart_rate" in measured:
        return {**measured, UNMEASURED: 0, UNKNOWN: 0}
    if is_unmeasured(measured, source):
        return {**measured, UNMEASURED: 1}
    return {**measured, UNKNOWN: int(not explains_no_rate(measured))}


def explains_no_rate(measured: Mapping[str, float]) -> bool:
    """Whether the window has no heart rate because it shows an arrest or an empty bed."""
    return "heart_rate" not in measured and any(
        measured.get(name, 0) >= least for name, least in _EXPLAINS_NO_RATE.items()
    )
