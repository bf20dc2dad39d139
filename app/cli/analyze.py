"""`heartloom analyze`: a file through a sensor's pipeline, with no server."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from app.readers.overview import Overview

_QUIET_S = 1.5
_LISTED_EPISODES = 15


def _of_file(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="If the file does not say")


def analyze(
    file: Annotated[
        Path, typer.Argument(help="WFDB, EDF, WAV, an RR list, CSV or text; also zipped.")
    ],
    sensor: Annotated[str, typer.Option(help="ecg, garment, mattress, pvdf or piezo.")] = "ecg",
    method: Annotated[str, typer.Option(help="auto, or a paper's method by name.")] = "auto",
    options: Annotated[
        str | None, typer.Option(metavar="JSON", help="The sensor's options, as for a device.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
    report: Annotated[
        Path | None, typer.Option("--report", "--html", help="Write a self-contained HTML report.")
    ] = None,
    annotations: Annotated[
        Path | None, typer.Option(help="Write WFDB annotations, such as 100.qrs.")
    ] = None,
    fs: Annotated[float | None, _of_file("The sample rate.", "HZ")] = None,
    channel: Annotated[str | None, _of_file("Names, or numbers from 1.", "A,B")] = None,
    unit: Annotated[str | None, _of_file("V, mV, uV or counts; ms or s for RR.", "TEXT")] = None,
    gain: Annotated[float | None, _of_file("Counts per millivolt.", "NUMBER")] = None,
    start: Annotated[str | None, _of_file("Like 2024-03-01T20:15+01:00.", "TIME")] = None,
    timezone: Annotated[str | None, _of_file("Like Europe/Berlin.", "ZONE")] = None,
    decimal: Annotated[str | None, _of_file("point or comma.", "MARK")] = None,
    record: Annotated[str | None, _of_file("Which recording in a zip.", "NAME")] = None,
) -> None:
    """Analyse a recording, with no server."""
    from app.readers import overview
    from app.readers.reading import read_recording
    from app.sensors.registry import by_name

    try:
        chosen = _parsed(options)
        overview.check_choices(by_name(sensor), method, chosen)
        for target in filter(None, (report, annotations)):
            _check_target(target, file)
        with _progress() as stage:
            recording = read_recording(
                *(file, sensor, fs, channel, unit),
                gain=gain,
                start=start,
                timezone=timezone,
                decimal=decimal,
                record=record,
                progress=stage("Reading"),
            )
            results = overview.analyse(recording, method, chosen, stage("Analysing"))
        totals = overview.summarise(recording, results, method)
        if report:
            from frontend.analysis_report import render

            report.write_text(render(file.name, recording, results, totals), encoding="utf-8")
            typer.echo(f"Wrote {report}", err=True)
        if annotations:
            wrote = overview.annotate(recording, results, annotations)
            typer.echo(f"Wrote {annotations}" if wrote else "Nothing to annotate", err=True)
    except (ValueError, OSError) as error:
        typer.echo(f"heartloom: {' '.join(str(error).split())}", err=True)
        raise typer.Exit(1) from None
    if as_json:
        typer.echo(json.dumps(asdict(totals), indent=2, allow_nan=False))
    else:
        text = "\n".join(_summary(file.name, totals))
        encoding = sys.stdout.encoding or "utf-8"
        typer.echo(text.encode(encoding, "replace").decode(encoding))


def _parsed(options: str | None) -> Mapping[str, Any]:
    try:
        found = json.loads(options or "{}")
    except ValueError:
        found = None
    if not isinstance(found, dict):
        raise ValueError('--options must be a JSON object, like {"name": 1}')
    return found


def _check_target(target: Path, file: Path) -> None:
    """Before the long work, and so that no recording or reference is written over."""
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"cannot write {target}: give a file's name in a folder that exists")
    kept = {file.resolve(), *(file.resolve().with_suffix(e) for e in (".hea", ".dat", ".atr"))}
    if target.exists() and target.resolve() in kept:
        raise ValueError(f"{target} is part of the recording: write to another name")


@contextmanager
def _progress() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """A bar on standard error, which appears only on a terminal and once the work proves long."""
    from rich.console import Console
    from rich.progress import Progress

    console, began = Console(stderr=True), monotonic()
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1)

    def stage(name: str) -> Callable[[float], None]:
        def advance(done: float) -> None:
            bar.update(task, description=name, completed=min(done, 0.999))
            if console.is_terminal and monotonic() - began > _QUIET_S:
                bar.start()

        return advance

    try:
        yield stage
    finally:
        if bar.live.is_started:
            bar.stop()


def _summary(name: str, totals: "Overview") -> Iterator[str]:
    from app.readers.overview import describe, duration, episode_label

    yield f"{name} ({totals.sensor}, method {totals.method})"
    sections = describe(totals)
    width = max(len(label) for rows in sections.values() for label, _ in rows)
    for heading, rows in sections.items():
        yield f"\n{heading}"
        yield from (f"  {label:{width}}  {value}" for label, value in rows)
    if totals.episodes:
        yield "\nEpisodes, by time from the start"
    for episode in totals.episodes[:_LISTED_EPISODES]:
        minutes, seconds = divmod(int(episode["start_s"]), 60)
        length = duration(episode["end_s"] - episode["start_s"])
        at = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        yield f"  {at:>8}  {episode_label(episode['kind'])}, {length}"
    if (more := len(totals.episodes) - _LISTED_EPISODES) > 0:
        yield f"  and {more:,} more: see --report or --json"
    if totals.notes:
        yield "\nHow the file was read"
        yield from (f"  {note}" for note in totals.notes)
    yield "\nHeartloom is not a certified medical device, and this is not a diagnosis."
