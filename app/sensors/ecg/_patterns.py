"""Default patterns. Those on `heart_rate` and HRV apply to every sensor that measures them."""

from collections.abc import Mapping
from typing import Any

from app.sensors.spec import LONG_S, SHORT_S

# An arrest ends when a heart rate can be measured again, not when it changes its form.
_BEATING = {"heart_rate": {"gte": 15}}

_RHYTHM: tuple[Mapping[str, Any], ...] = (
    {
        "name": "asystole",
        "description": "Asystole: no heartbeat for 4 s or more",
        "when": {"longest_pause_s": {"gte": 4}},
        "actions": ["alarm"],
        "priority": "high",
        "clear": _BEATING,
    },
    {
        "name": "vf",
        "description": "Ventricular fibrillation or flutter",
        "when": {"vf_s": {"gt": 0}},
        "actions": ["alarm"],
        "priority": "high",
        "clear": _BEATING,
    },
    {
        "name": "vt",
        "description": "Ventricular tachycardia, 5 beats or more",
        "when": {"vt_s": {"gt": 0}},
        "actions": ["alarm"],
        "priority": "high",
        "clear": _BEATING,
    },
    {
        "name": "pause",
        "description": "No heartbeat for 3 to 4 s",
        "when": {"pauses": {"gte": 1}},
        "actions": ["alarm"],
        "priority": "medium",
    },
    {
        "name": "extreme-bradycardia",
        "description": "Heart rate under 40 for 20 s",
        "when": {"heart_rate": {"lt": 40}},
        "actions": ["alarm"],
        "priority": "high",
        "for_windows": 2,
        "clear": {"heart_rate": {"gte": 45}},
    },
    {
        # Healthy people reach this on the stairs.
        "name": "tachycardia",
        "description": "Heart rate of 140 to 160 for 20 s",
        "when": {"heart_rate": {"gt": 140, "lt": 160}},
        "actions": ["finding"],
        "priority": "low",
        "for_windows": 2,
    },
    {
        "name": "extreme-tachycardia",
        "description": "Heart rate of 160 or more for 20 s",
        "when": {"heart_rate": {"gte": 160}},
        "actions": ["alarm"],
        "priority": "medium",
        "for_windows": 2,
        "clear": {"heart_rate": {"lte": 140}},
    },
    {
        "name": "af",
        "description": "Atrial fibrillation for 30 s or more",
        "when": {"af_burden": {"gte": 90}},
        "actions": ["alarm"],
        "priority": "low",
        "for_windows": 3,
        "clear": {"af_burden": {"lte": 0}},
    },
    {
        # From 160 a minute, `extreme-tachycardia` has called already.
        "name": "sustained-svt",
        "description": "Supraventricular tachycardia of 130 to 160 a minute for 30 s or more",
        "when": {"svt_s": {"gte": 30}, "heart_rate": {"gte": 130, "lt": 160}},
        "actions": ["alarm"],
        "priority": "medium",
        "clear": {"svt_s": {"lte": 0}},
    },
    # These belong in the record and the report, and need nobody at the bedside.
    *(
        {
            "name": name,
            "description": words,
            "when": when,
            "actions": ["finding"],
            "priority": "low",
        }
        for name, words, when in (
            ("svt", "Three or more supraventricular beats at over 100", {"svt_s": {"gt": 0}}),
            (
                "ventricular-run",
                "Three or more ventricular beats in a row that are not VT",
                {"ventricular_runs": {"gte": 1}},
            ),
            ("bigeminy", "Every second beat is ventricular", {"bigeminy_s": {"gt": 0}}),
            ("trigeminy", "Every third beat is ventricular", {"trigeminy_s": {"gt": 0}}),
            ("paced", "Four or more paced beats in 10 s", {"paced_beats": {"gte": 4}}),
        )
    ),
)

_SUMMARY: tuple[Mapping[str, Any], ...] = (
    {
        "name": "slow-heart-rate",
        "description": "Mean heart rate of 40 or less over five minutes",
        "when": {"heart_rate": {"lte": 40}},
        "actions": ["request_raw", "alarm"],
        "priority": "medium",
        "clear": {"heart_rate": {"gte": 45}},
    },
    {
        "name": "fast-heart-rate",
        "description": "Mean heart rate over 140 for five minutes",
        "when": {"heart_rate": {"gt": 140}},
        "actions": ["request_raw", "alarm"],
        "priority": "medium",
        "clear": {"heart_rate": {"lte": 130}},
    },
    {
        "name": "raised-heart-rate",
        "description": "Mean heart rate of 131 to 140 over five minutes",
        "when": {"heart_rate": {"gte": 131, "lte": 140}},
        "actions": ["request_raw"],
        "priority": "low",
    },
    {
        # Breathing sways a young heart this much too, but only at a slow rate.
        "name": "irregular-intervals",
        "description": "Beat-to-beat changes as large as in atrial fibrillation",
        "when": {"rmssd": {"gte": 70}, "pnn50": {"gte": 40}, "heart_rate": {"gte": 75}},
        "actions": ["request_raw"],
        "priority": "low",
    },
    {
        "name": "very-irregular-intervals",
        "description": "Beat-to-beat changes larger than breathing causes",
        "when": {"rmssd": {"gte": 150}},
        "actions": ["request_raw"],
        "priority": "low",
    },
    {
        "name": "fixed-intervals",
        "description": "Almost no variability, as with pacing, flutter or heart block",
        "when": {"sdnn": {"lt": 10}},
        "actions": ["request_raw", "finding"],
        "priority": "low",
    },
)

PATTERNS: tuple[Mapping[str, Any], ...] = (
    *({**pattern, "window_s": SHORT_S} for pattern in _RHYTHM),
    *({**pattern, "window_s": LONG_S} for pattern in _SUMMARY),
)
