"""Names and numbers as a clinician reads them."""

_EPISODES = {
    "af": "Atrial fibrillation",
    "vf": "Ventricular fibrillation",
    "vt": "Ventricular tachycardia",
    "svt": "Supraventricular tachycardia",
    "bigeminy": "Ventricular bigeminy",
    "trigeminy": "Ventricular trigeminy",
    "paced": "Paced rhythm",
    "unreadable": "Unreadable signal",
}
NOT_MEASURED = "\N{EN DASH}"


def episode_label(kind: str) -> str:
    return _EPISODES.get(kind, kind.replace("_", " ").capitalize())


def duration(seconds: float) -> str:
    # Whether a pause reached 4 s matters, so a short time is never rounded up.
    if seconds < 10:
        return f"{int(10 * seconds + 1e-3) / 10:g} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 72:
        parts = (hours // 24, "d"), (hours % 24, "h")
    else:
        parts = ((hours, "h"), (minutes, "min")) if hours else ((minutes, "min"), (rest, "s"))
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def amount(value: float, unit: str = "") -> str:
    if unit == "s":
        return duration(value)
    digits = 0 if abs(value) >= 100 or value == int(value) else 1 if abs(value) >= 10 else 2
    return f"{value:,.{digits}f} {unit}".strip()


def whole(value: float | None) -> str:
    return NOT_MEASURED if value is None else f"{value:,.0f}"


def percent(value: float | None) -> str:
    """Never rounded to none or all."""
    if value is None:
        return NOT_MEASURED
    if 0 < value < 0.1:
        return "under 0.1 %"
    return "over 99.9 %" if 99.9 < value < 100 else f"{round(value, 1):g} %"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
