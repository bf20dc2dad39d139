"""DICOM waveforms, as resting and ambulatory ECG machines write them."""

import re
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.filereader import read_file_meta_info
from pydicom.uid import DeflatedExplicitVRLittleEndian

from app.readers import _archive
from app.readers._source import (
    Channel,
    ReadError,
    Request,
    Start,
    Waveforms,
    check_size,
    check_whole,
    explained,
    held,
    one_of,
)
from app.readers._text.stamps import start_of
from app.signals._arrays import FloatArray

_SAMPLES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_BEFORE_META = 144


def read(path: Path, request: Request) -> Waveforms:
    check_whole(path)
    with explained(path, "DICOM"), warnings.catch_warnings(action="ignore"):
        # From memory, so that a length which the file only claims is never allocated.
        content = path.read_bytes()
        _check_deflated(path, content)
        dataset = pydicom.dcmread(BytesIO(content), force=True)
        if not (groups := list(dataset.get("WaveformSequence") or [])):
            raise ReadError(
                f"{path.name} holds no DICOM waveform, and may be a picture or a report: export "
                "the ECG as a waveform"
            )
        # Beside the rhythm strip, machines store a median beat that they derived from it.
        groups = [g for g in groups if g.get("WaveformOriginality") != "DERIVED"] or groups
        groups.sort(key=lambda g: -g.NumberOfWaveformSamples / float(g.SamplingFrequency))
        group = groups[one_of([str(g.get("MultiplexGroupLabel", "")) for g in groups], request)]
        counts = _counts(group, "<" if dataset.original_encoding[1] is not False else ">")
        definitions = list(group.ChannelDefinitionSequence)[: counts.shape[1]]
        is_ecg = dataset.get("Modality") == "ECG"
        channels = [_channel(each, n, is_ecg) for n, each in enumerate(definitions, 1)]
        rows = [_physical(counts[:, n], each) for n, each in enumerate(definitions)]
        return held(channels, rows, float(group.SamplingFrequency), _start(dataset))


def _check_deflated(path: Path, content: bytes) -> None:
    """The library would inflate the file with no limit."""
    if DeflatedExplicitVRLittleEndian.encode() in content[:4096]:
        meta = read_file_meta_info(path)
        packed = content[_BEFORE_META + meta.FileMetaInformationGroupLength :]
        _archive.inflate(packed, _archive.room_for(path), header=False)


def _counts(group: Any, byte_order: str) -> FloatArray:
    """Samples by channels, NaN where the machine padded."""
    if (form := group.WaveformSampleInterpretation) not in _SAMPLES:
        raise ValueError(f"its samples are of the kind {form}, which is for sound")
    kind = np.dtype(byte_order + _SAMPLES[form])
    length, count = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    check_size(length * count)
    whole = np.frombuffer(group.WaveformData, kind, length * count).reshape(length, count)
    counts = whole.astype(np.float64)
    if isinstance(padding := group.get("WaveformPaddingValue"), bytes):
        # A padding of zero cannot be told from a sample.
        counts[whole == (np.frombuffer(padding, kind, 1)[0] or np.nan)] = np.nan
    return counts


def _channel(definition: Any, number: int, is_ecg: bool) -> Channel:
    sources = definition.get("ChannelSourceSequence")
    name = str(sources[0].get("CodeMeaning", "") if sources else "")
    name = re.sub(r"(?i)^lead (?=\D)|\s*\(.*", "", name or str(definition.get("ChannelLabel", "")))
    units = definition.get("ChannelSensitivityUnitsSequence")
    unit = str(units[0].CodeValue) if units and definition.get("ChannelSensitivity") else ""
    return Channel(name or f"channel {number}", unit, is_ecg and unit[-1:] in ("V", ""))


def _physical(counts: FloatArray, definition: Any) -> FloatArray:
    step = float(definition.get("ChannelSensitivity") or 1)
    step *= float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
    return counts * step + float(definition.get("ChannelBaseline") or 0)


def _start(dataset: Any) -> Start:
    said = str(dataset.get("AcquisitionDateTime") or "")
    for prefix in ("Content", "Study"):
        if not said and dataset.get(f"{prefix}Date") and dataset.get(f"{prefix}Time"):
            said = f"{dataset.get(f'{prefix}Date')}{dataset.get(f'{prefix}Time')}"
    if said and not re.search(r"[-+]\d{4}$", said):
        said += str(dataset.get("TimezoneOffsetFromUTC") or "")
    return start_of(said)
