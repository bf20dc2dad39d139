"""Named stories for every sensor: each module here may hold a tuple of `SCENARIOS`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from simulators.scenarios.spec import Scenario


@cache
def catalogue() -> dict[str, Scenario]:
    # Not at import: the bodies import `spec` from this package, and the scenarios import them.
    modules = [import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__)]
    return {each.name: each for module in modules for each in getattr(module, "SCENARIOS", ())}
