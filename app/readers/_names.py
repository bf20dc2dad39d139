"""What the names of channels and files say about their signal."""

import re
from collections.abc import Sequence

from app.readers._source import Channel

# Names that other equipment gives to an input, best first.
_ECG_WORD = r"(?<![a-z])(ecg|ekg)|[eé]le[ck]tro[ck]ardio|экг|心[电電]|심전도"
ALIASES = {
    "ecg": (
        r"^((ecg|ekg|lead) ?)*(ml)?ii$|(ecg|ekg).* ll ra\b",
        rf"(?:{_ECG_WORD})(?!.*(quality|status|rate|peak|resp|\bhr\b|\brr\b|\bibi\b|time))",
        r"^(lead ?)?((ml)?i{1,3}|av[rlf]|v[1-9]?|mcl\d?|c[cms]\d)$|^lead ?\d$",
    ),
    "belt": (r"(belt|resp|breath|thora|chest|abdo|\brip\b|\bpzt\b)(?!.*rate)",),
    "pvdf": (r"pvdf|film|pcg",),
    "doppler": (r"doppler|echo|baseband",),
}
_SCALP = r"(fp|af|fc|ft|cp|tp|po|[fctpo])(z|[1-9]|10)"
_OTHER_SIGNAL = (
    r"resp(?!o)|breath|pleth|pulse|spo2|flow|snor|atmung|thoracic|abdominal|accel|gyro|temperat"
    r"|(?<![a-z])(ppg|bvp|pcg|e[emo]g|eda|gsr|abp|art|cvp|acc|temp|belt|thor|abdo?)(?![a-z])"
)
_HEART_RATE = r"(?<![a-z])(hr|bpm|hf|puls|pulse ?rate)(?![a-z])|heart ?rate|herzfreq|beats per"
_OTHER_MEASURE = (
    r"calori|pressure|altitude|elevation|distance|weight|glucose|reaction|latency"
    r"|(?<![a-z])(steps|kcal|hpa|co2|ppm|lux|qtc?|pr|rmssd|sdnn)(?![a-z])"
)
_CAP_SIZE = 8
_RR = r"(?<![a-z])(r ?r([is]|data|ms)?|ibis?|nni?|ppi?)(?![a-z])|(?<!sample )interval|interbeat"


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def is_ecg(name: str) -> bool:
    return any(re.search(alias, plain(name)) for alias in ALIASES["ecg"])


def says_ecg(name: str) -> bool:
    """For a file's name, in which `v1` or `ii` means nothing."""
    return bool(re.search(_ECG_WORD, plain(name)))


def is_other_signal(name: str) -> bool:
    return not says_ecg(name) and bool(re.search(_OTHER_SIGNAL, plain(name)))


def is_interval(channel: Channel) -> bool:
    name = plain(channel.name)
    is_rate = re.search("(?i)min|[br]pm", channel.unit) or re.search("breath|resp", name)
    is_statistic = re.search("quality|status|mean|avg|std|sd|rms|count|error|^(qtc?|pr) ", name)
    return bool(re.search(_RR, name)) and not (is_rate or is_statistic)


def is_other_measure(channel: Channel) -> bool:
    """Whether the name is of something else whose numbers may have the size of intervals."""
    return bool(re.search(_OTHER_MEASURE, plain(f"{channel.name} {channel.unit}")))


def is_heart_rate(channel: Channel) -> bool:
    return bool(re.search(_HEART_RATE, plain(f"{channel.name} {channel.unit}")))


def not_ecg(channels: Sequence[Channel]) -> list[bool]:
    """For each channel, whether its name counts against its being an ECG."""
    names = [plain(channel.name) for channel in channels]
    scalp = [bool(re.match(rf"{_SCALP}\b", name)) for name in names]
    # Large caps number their electrodes A1 to H32. Alone, D1 is a limb lead and A1 a board's pin.
    numbered = [bool(re.fullmatch(r"[a-hm]\d\d?", name)) for name in names]
    banks = {name[0] for name, is_numbered in zip(names, numbered, strict=True) if is_numbered}
    is_cap = sum(scalp) > 1 or (sum(numbered) >= _CAP_SIZE and len(banks) > 1)
    return [
        bool(re.search(_OTHER_SIGNAL, name))
        or is_heart_rate(channel)
        or on_scalp
        or (is_cap and is_numbered)
        for channel, name, on_scalp, is_numbered in zip(
            channels, names, scalp, numbered, strict=True
        )
    ]
