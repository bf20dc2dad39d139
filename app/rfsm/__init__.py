"""The reconfigurable finite state machine of Wang and others (2015), section 2.4.

Ranges become symbols (`_symbols`), each pattern a regular expression over them (`_regex`), the
expressions minimal DFAs (`_dfa`), and those a look-up table (`_table`), which is what runs.
"""

from app.rfsm._compiler import compile_patterns
from app.rfsm._explain import Explanation, explain
from app.rfsm._patterns import Action, Bounds, Pattern, PatternError, Priority
from app.rfsm._table import Table

__all__ = [
    "Action",
    "Bounds",
    "Explanation",
    "Pattern",
    "PatternError",
    "Priority",
    "Table",
    "compile_patterns",
    "explain",
]
