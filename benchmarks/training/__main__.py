"""Rebuilds the models that ship, from the public sets under HEARTLOOM_DATA."""

import argparse
from pathlib import Path


def _run() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.training", description=__doc__)
    models = parser.add_subparsers(dest="model", required=True)
    beats = models.add_parser("beats", help="the beat detector")
    beats.add_argument("--leave-out", nargs="+", metavar="RECORD")
    beats.add_argument("--output", type=Path, help="in place of the file that ships")
    rhythm = models.add_parser("rhythm", help="the three networks of the ECG engine; needs PyTorch")
    rhythm.add_argument("--only", nargs="+", choices=("waveform", "labels", "intervals"))
    rhythm.add_argument(
        "--validate",
        type=Path,
        metavar="FOLDER",
        help="keep there a set of networks for each fold of people, and score each on its own fold",
    )
    for each in (beats, rhythm):
        each.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    if chosen.model == "beats":
        from benchmarks.training.beats import rebuild

        rebuild(chosen.leave_out, chosen.output, chosen.seed)
    else:
        from benchmarks.training.rhythm import recipe

        if chosen.validate:
            recipe.validate(chosen.validate, chosen.seed)
        else:
            recipe.rebuild(chosen.only, chosen.seed)


if __name__ == "__main__":
    _run()
