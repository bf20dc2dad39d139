import contextlib
import io
import itertools
import math
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given

from app.rfsm import PatternError, Table, compile_patterns
from tests.rfsm.cases import PAPER, pattern, pattern_sets, plain_match, quick, windows

DOCUMENTED = bytes.fromhex(
    "5246534d 0100 3d000000 0100 0100 0100"
    "0200 6872 0100 0000000000005e40 00"
    "0400 66617374 03 2c01"
    "01 01 01 02 0000 00 02 0000 0200 00 01 02 00 01"
    "166539c6"
)


def firmware_match(data, values):
    """Written from docs/rfsm.md alone, as a firmware writer would."""
    stream = io.BytesIO(data)

    def read(layout):
        return struct.unpack("<" + layout, stream.read(struct.calcsize("<" + layout)))

    def text():
        return stream.read(*read("H")).decode()

    *_, metric_count, pattern_count, dfa_count = read("4sHIHHH")
    symbols, names, matched = [], [], []
    for _ in range(metric_count):
        value = values.get(text())
        edges = [read("dB") for _ in range(*read("H"))]
        if value is None or math.isnan(value):
            symbols.append(0)
        else:
            symbols.append(1 + sum(value > e if above else value >= e for e, above in edges))
    for _ in range(pattern_count):
        names.append(text())
        read("BH")
    for _ in range(dfa_count):
        member_count, input_count, row_count, final_count = read("4B")
        members, inputs = read(f"{member_count}H"), []
        for _ in range(input_count):
            metric, width = read("2B")
            inputs.append((width, sum(s <= symbols[metric] for s in read(f"{width}H")) - 1))
        moves = []
        for _ in range(row_count):
            width, column = inputs[read("B")[0]]
            moves.append(read(f"{width}B")[column])
        masks = [stream.read(math.ceil(member_count / 8)) for _ in range(final_count)]
        state = 0
        while state < row_count:
            state = moves[state]
        mask = int.from_bytes(masks[state - row_count], "little")
        matched += [member for bit, member in enumerate(members) if mask >> bit & 1]
    assert stream.read() == struct.pack("<I", zlib.crc32(data[:-4]))
    return tuple(names[n] for n in sorted(matched))


def test_documented_example_is_what_compiles():
    fast = pattern("fast", {"hr": {"gte": 120}}, actions=["request_raw", "alarm"])
    assert compile_patterns([fast]).to_bytes() == DOCUMENTED


@quick
@given(pattern_sets, windows)
def test_firmware_that_follows_the_docs_agrees_with_comparisons(patterns, rows):
    data = compile_patterns(patterns).to_bytes()
    assert Table.from_bytes(data).to_bytes() == data
    assert [firmware_match(data, r) for r in rows] == [plain_match(patterns, r) for r in rows]


def test_order_of_keys_does_not_change_the_bytes():
    one = pattern(when={"a": {"gt": 0.0}, "b": {"lt": 2}}, actions=["alarm", "artifact"])
    other = pattern(when={"b": {"lt": 2}, "a": {"gt": -0.0}}, actions=["artifact", "alarm"])
    assert compile_patterns([one]).to_bytes() == compile_patterns([other]).to_bytes()


def test_download_keeps_names_and_actions():
    actions = ["request_raw", "alarm", "finding", "artifact"]
    patterns = [pattern(f"♥ {a}", {"x": {"eq": n}}, actions=[a]) for n, a in enumerate(actions)]
    table = Table.from_bytes(compile_patterns(patterns).to_bytes())
    assert table.names == tuple(p.name for p in patterns)
    assert [table.actions({"x": n}) for n in range(4)] == [{action} for action in actions]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "does not start with"),
        (b"<html>", "does not start with"),
        (DOCUMENTED[:10], "cut short"),
        (DOCUMENTED[:-1], "header says"),
        (DOCUMENTED + b"\0", "header says"),
        (b"RFSM\2" + DOCUMENTED[5:], "version 2"),
        (DOCUMENTED.replace(b"fast", b"last"), "checksum"),
    ],
)
def test_damaged_download_is_refused_with_its_cause(data, cause):
    with pytest.raises(PatternError, match=cause):
        Table.from_bytes(data)


def test_wrong_byte_under_a_right_checksum_is_refused_or_still_runs():
    good = compile_patterns(PAPER).to_bytes()[:-4]
    values = {"X": 11.0, "Y": 12.0, "Z": 1.0}
    loaded = []
    for at, byte in itertools.product(range(len(good)), (0, 3, 255)):
        data = good[:at] + bytes([byte]) + good[at + 1 :]
        data += struct.pack("<I", zlib.crc32(data))
        with contextlib.suppress(PatternError):
            loaded.append((data, Table.from_bytes(data)))
    assert 0 < len(loaded) < 2 * len(good)
    for data, table in loaded:
        assert table.to_bytes() == data
        (hits,) = table.match_many({m: np.array([x]) for m, x in values.items()}, 1)
        assert table.match(values) == tuple(itertools.compress(table.names, hits))
