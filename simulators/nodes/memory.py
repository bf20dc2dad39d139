"""A node's last day of raw signal."""

import numpy as np

from app.protocol import codec
from simulators.scenarios.spec import Counts

KEEP_S = 86_400
_BLOCK_S = 60
_PLAIN_BLOCKS = (
    11  # The newest are read again for every summary, so they are also kept as they came.
)


class Memory:
    """Every input, in compressed minutes. Seconds count from when the node was switched on."""

    def __init__(self, keep_s: int = KEEP_S) -> None:
        self.end_s = 0
        self.rates_hz: tuple[int, ...] = ()
        self._keep_s = keep_s
        self._open: list[Counts] = []
        self._blocks: dict[int, list[bytes]] = {}
        self._plain: dict[int, list[Counts]] = {}

    @property
    def start_s(self) -> int:
        return max(0, self.end_s - self._keep_s)

    def append(self, inputs: tuple[Counts, ...], seconds: int) -> None:
        if not self._open:
            self.rates_hz = tuple(x.shape[1] // seconds for x in inputs)
            self._open = [x[:, :0] for x in inputs]
        if [x.shape[1] for x in inputs] != [fs * seconds for fs in self.rates_hz]:
            raise ValueError("a node needs the same whole number of samples in every second")
        joined = [np.hstack(pair) for pair in zip(self._open, inputs, strict=True)]
        for block in range(self.end_s // _BLOCK_S, (self.end_s + seconds) // _BLOCK_S):
            pairs = [(x, fs * _BLOCK_S) for x, fs in zip(joined, self.rates_hz, strict=True)]
            self._plain[block] = [x[:, :count] for x, count in pairs]
            self._blocks[block] = [codec.compress(x) for x in self._plain[block]]
            joined = [x[:, count:] for x, count in pairs]
            self._blocks.pop(block - self._keep_s // _BLOCK_S - 2, None)
            self._plain.pop(block - _PLAIN_BLOCKS, None)
        self._open = joined
        self.end_s += seconds

    def read(self, index: int, start_s: int, end_s: int) -> Counts:
        """One input, over a stretch between `start_s` and `end_s` of the memory."""
        fs = self.rates_hz[index]
        blocks = range(start_s // _BLOCK_S, (end_s - 1) // _BLOCK_S + 1)
        skip = start_s % _BLOCK_S * fs
        joined = np.hstack([self._block(index, block) for block in blocks])
        return joined[:, skip : skip + (end_s - start_s) * fs]

    def _block(self, index: int, block: int) -> Counts:
        if block == self.end_s // _BLOCK_S:
            return self._open[index]
        if block in self._plain:
            return self._plain[block][index]
        shape = len(self._open[index]), self.rates_hz[index] * _BLOCK_S
        return codec.expand(self._blocks[block][index], *shape)
