"""A damaged file is read or refused in one line. HEARTLOOM_FUZZ_ROUNDS makes this a longer fuzz."""

import os
import random
import re

import pytest

from app.readers.reading import ReadError, read_recording
from tests.readers.files import opensignals
from tests.readers.forms import ECGS, INTERVALS, text, uv
from tests.readers.test_formats import foreign_edf

ROUNDS = int(os.environ.get("HEARTLOOM_FUZZ_ROUNDS", "6"))
WORDS = [b"", b"0", b"-1", b"1e308", b"nan", b"9" * 30, b"\n", b",", b'"', b"[", b"\0", b"\xff" * 4]
FILES = {name: write for name, (write, _) in ECGS.items()}
FILES |= {f"rr {name}": write for name, (write, _) in INTERVALS.items()}
FILES |= {
    "opensignals.txt": lambda: text(opensignals(uv() / 1000)),
    "board.txt": lambda: text(f"08:05:{n / 256:06.3f} -> ECG:{v}" for n, v in enumerate(uv())),
    "r.hea": lambda: b"r 1 256 3072 08:05:07 15/03/2024\nr.dat 16 1000(0)/mV 16 0 0 0 0 II\n",
    "beats.ecg": lambda: b"\x80\x04" * 99 + b"\0\0",
    "a.edf": None,
}


def damaged(content, dice):
    content = bytearray(content)
    for _ in range(dice.randint(1, 3)):
        # Headers are short, and matter most.
        at = dice.randrange(1 + min(len(content), dice.choice([60, 600, 1200, 10**6])))
        kind = dice.randrange(6)
        if kind == 0:
            del content[at:]
        elif kind == 1:
            content[at : at + dice.randrange(9)] = dice.choice(WORDS)
        elif kind == 2 and (number := re.compile(rb"[\d.]+").search(content, at)):
            content[number.start() : number.end()] = dice.choice(WORDS)
        else:
            word = dice.choice([dice.randbytes(1), dice.choice(WORDS)[:4]])
            content[at : at + len(word)] = word
    return bytes(content)


@pytest.mark.parametrize("name", FILES)
def test_damaged_file_is_read_or_refused(tmp_path, name):
    content = FILES[name]() if FILES[name] else foreign_edf(tmp_path / name).read_bytes()
    (tmp_path / "r.dat").write_bytes(uv().astype("<i2").tobytes())
    (tmp_path / "beats.hea").write_text("beats 0 128 0\n")
    dice = random.Random(name)
    for _ in range(ROUNDS):
        (tmp_path / name).write_bytes(damaged(content, dice))
        try:
            recording = read_recording(tmp_path / name, timezone="Europe/Berlin", all_leads=True)
        except ReadError as error:
            assert "\n" not in str(error)
        else:
            assert 0 < recording.duration_s < 32 * 86_400
