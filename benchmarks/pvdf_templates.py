"""Trains the PVDF templates that ship with Heartloom: `python -m benchmarks.pvdf_templates`."""

import json
from pathlib import Path

import numpy as np

from app.signals import pvdf
from app.signals.pvdf._film import prepare
from app.signals.pvdf._site import train, typical_beat
from app.signals.pvdf._templates import SITES
from simulators.bodies.pvdf import Spell, Wearer, film

BODIES = range(60)
"""Tests and benchmarks draw their wearers from other seeds."""


def trained() -> pvdf.Templates:
    rates = np.linspace(45, 130, len(BODIES))
    return train(
        {
            site: [
                typical_beat(prepare(film(Wearer.drawn(k), [Spell(10, site, bpm)], k).mv, 300))
                for k, bpm in zip(BODIES, rates, strict=True)
            ]
            for site in SITES
        }
    )


if __name__ == "__main__":
    path = Path(pvdf.__file__).with_name("templates.json")
    path.write_text(json.dumps({"templates": trained().to_json()}) + "\n", encoding="utf-8")
