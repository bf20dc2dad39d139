"""Symbols to regular expressions: their syntax tree, its derivatives and its text.

A window is a word with one symbol for each metric, in a fixed order. As in the paper, an
expression leaves out the metrics that its pattern does not name; the text has `.*` for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import product
from string import ascii_lowercase

from app.rfsm._symbols import Scale

_LONGEST_LISTED_CHOICE = 8


class Constant(Enum):
    NOTHING = "(?!)"
    ANYTHING = ".*"


@dataclass(frozen=True)
class Choice:
    """Any one of a run of a metric's symbols: the paper's (x2|x3|x4)."""

    metric: int
    symbols: range
    open_ended: bool
    """Whether the run reaches the metric's last symbol."""


# Compared by identity: a derivative is always a node of the same tree, never a copy.
@dataclass(frozen=True, eq=False)
class Concatenation:
    """Any symbols of earlier metrics, then `head`, then `tail`."""

    head: Choice
    tail: "Regex"


Regex = Concatenation | Constant


def concatenate(choices: Sequence[Choice]) -> Regex:
    regex: Regex = Constant.ANYTHING
    for choice in sorted(choices, key=lambda choice: choice.metric, reverse=True):
        regex = Concatenation(choice, regex)
    return regex


def derivative(regex: Regex, metric: int, symbol: int) -> Regex:
    """What the rest of a word must match after this symbol (Brzozowski's derivative)."""
    if isinstance(regex, Constant) or regex.head.metric != metric:
        return regex
    return regex.tail if symbol in regex.head.symbols else Constant.NOTHING


class Notation:
    """Symbols and expressions as text that Python's `re` reads.

    Letters and numbers have fixed widths, so no symbol's name is part of another's.
    """

    def __init__(self, scales: Sequence[Scale]) -> None:
        self._digits = [len(str(scale.symbol_count - 1)) for scale in scales]
        self.letters = [scale.metric for scale in scales]
        if not all(len(name) == 1 and name.isalpha() for name in self.letters):
            width = 1 if len(scales) <= len(ascii_lowercase) else 2
            self.letters = ["".join(code) for code in product(ascii_lowercase, repeat=width)]

    def symbol(self, metric: int, symbol: int) -> str:
        return self.letters[metric] + self._number(metric, symbol)

    def text(self, regex: Regex) -> str:
        if isinstance(regex, Constant):
            return regex.value
        return f".*{self._choice(regex.head)}{self.text(regex.tail)}"

    def _number(self, metric: int, symbol: int) -> str:
        return str(symbol).zfill(self._digits[metric])

    def _choice(self, choice: Choice) -> str:
        metric, symbols = choice.metric, choice.symbols
        if len(symbols) <= _LONGEST_LISTED_CHOICE:
            options = [self.symbol(metric, symbol) for symbol in symbols]
        else:
            numbers = _numerals(self._number(metric, symbols[0]), self._number(metric, symbols[-1]))
            options = [self.letters[metric] + number for number in numbers]
        return f"({'|'.join(options)})"


def _numerals(low: str, high: str) -> list[str]:
    """Alternatives that match the numerals from `low` to `high`, which are equally long."""
    if low == high:
        return [low]
    if low[0] == high[0]:
        return [low[0] + rest for rest in _numerals(low[1:], high[1:])]
    places = len(low) - 1
    zeros, nines = "0" * places, "9" * places
    if low[1:] != zeros:
        return _numerals(low, low[0] + nines) + _numerals(f"{int(low[0]) + 1}{zeros}", high)
    if high[1:] != nines:
        return _numerals(low, f"{int(high[0]) - 1}{nines}") + _numerals(high[0] + zeros, high)
    return [f"[{low[0]}-{high[0]}]" + "[0-9]" * places]
