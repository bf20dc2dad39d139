"""`heartloom train-pvdf`: site templates from labelled recordings."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from app.signals._arrays import FloatArray
    from app.signals.pvdf._templates import Site

_WINDOW_S = 10
_LEAST_WINDOWS = 3


def _recordings(text: str) -> Any:
    return typer.Option(metavar="FILE", help=f"A recording from the {text}. Repeat for more.")


def train_pvdf(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the device options.")],
    chest: Annotated[list[Path] | None, _recordings("chest")] = None,
    wrist: Annotated[list[Path] | None, _recordings("wrist")] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sample rate, if the files do not say.")
    ] = None,
    channel: Annotated[str | None, typer.Option(help="A name, or a number from 1.")] = None,
) -> None:
    """Train a PVDF sensor's chest and wrist templates from labelled recordings.

    A site with no recordings keeps its shipped template.
    """
    from app.signals.pvdf import Templates
    from app.signals.pvdf._site import distances, train
    from app.signals.pvdf._templates import shipped

    labelled: dict[Site, list[Path]] = {"chest": chest or [], "wrist": wrist or []}
    try:
        _check_paths(out, [path for paths in labelled.values() for path in paths])
        beats = {
            site: _beats(site, paths, fs, channel) for site, paths in labelled.items() if paths
        }
        templates = Templates({**shipped().by_site, **train(beats).by_site})
        out.write_text(json.dumps({"templates": templates.to_json()}) + "\n", encoding="utf-8")
    except (ValueError, OSError) as error:
        typer.echo(f"heartloom: {error}", err=True)
        raise typer.Exit(1) from None
    for site, examples in beats.items():
        apart = [distances(beat, templates) for beat in examples]
        right = sum(min(each, key=each.__getitem__) == site for each in apart)
        typer.echo(f"{site}: trained on {len(examples)} windows, {right} of them nearest to it")
        if right < 0.9 * len(examples):
            typer.echo(f"Warning: the {site} recordings are unlike each other", err=True)
    typer.echo(f"Wrote {out}: give its content as the device's options")


def _check_paths(out: Path, paths: Sequence[Path]) -> None:
    if not paths:
        raise ValueError("give at least one recording, with --chest or --wrist")
    distinct = {path.resolve() for path in paths}
    if len(distinct) < len(paths):
        raise ValueError("a recording is given twice: each has one label")
    if out.suffix.lower() != ".json" or out.resolve() in distinct:
        raise ValueError(f"--out must name a .json file that is not a recording, not {out}")
    if not out.parent.is_dir():
        raise ValueError(f"cannot write {out}: its folder does not exist")


def _beats(
    site: "Site", paths: Sequence[Path], fs: float | None, channel: str | None
) -> list["FloatArray"]:
    from app.readers.reading import read_recording
    from app.signals.pvdf._rate import training_beat

    beats = []
    for path in paths:
        try:
            trace = read_recording(path, sensor="pvdf", fs=fs, channel=channel).traces["pvdf"]
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        size = round(_WINDOW_S * trace.fs)
        windows = (trace.x[0, at : at + size] for at in range(0, trace.x.shape[1], size))
        found = [b for x in windows if (b := training_beat(x, trace.fs, site)) is not None]
        if not found:
            raise ValueError(f"{path} holds no heartbeat as the {site} gives it: check its label")
        beats += found
    if len(beats) < _LEAST_WINDOWS:
        raise ValueError(
            f"the {site} needs {_LEAST_WINDOWS * _WINDOW_S} s of clear heartbeat, "
            f"and its recordings hold about {len(beats) * _WINDOW_S} s"
        )
    return beats
