"""`heartloom analyze`: files through a sensor's pipeline, with no server."""

import csv
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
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
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="WFDB, EDF, DICOM, CSV, a device's export and more; also zipped. Several files "
            "or a folder give a table, with a row for each.",
        ),
    ],
    sensor: Annotated[str, typer.Option(help="ecg, garment, mattress, pvdf or piezo.")] = "ecg",
    method: Annotated[str, typer.Option(help="auto, or a paper's method by name.")] = "auto",
    options: Annotated[
        str | None, typer.Option(metavar="JSON", help="The sensor's options, as for a device.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print the table for one file too.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            "--report",
            "--html",
            help="Write a self-contained HTML report; a folder, for several files.",
        ),
    ] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(help="Write WFDB annotations, such as 100.qrs; a folder, for several files."),
    ] = None,
    fs: Annotated[float | None, _of_file("The sample rate.", "HZ")] = None,
    channel: Annotated[str | None, _of_file("Names, or numbers from 1.", "A,B")] = None,
    unit: Annotated[str | None, _of_file("V, mV, uV or counts; ms or s for RR.", "TEXT")] = None,
    gain: Annotated[float | None, _of_file("Counts per millivolt.", "NUMBER")] = None,
    start: Annotated[str | None, _of_file("Like 2024-03-01T20:15+01:00.", "TIME")] = None,
    timezone: Annotated[str | None, _of_file("Like Europe/Berlin.", "ZONE")] = None,
    decimal: Annotated[str | None, _of_file("point or comma.", "MARK")] = None,
    record: Annotated[str | None, _of_file("Which of a file's recordings.", "NAME")] = None,
) -> None:
    """Analyse recordings, with no server."""
    from app.readers import overview, study
    from app.sensors.registry import by_name

    reading = {"sensor": sensor, "fs": fs, "channel": channel, "unit": unit, "gain": gain}
    reading |= {"start": start, "timezone": timezone, "decimal": decimal, "record": record}
    try:
        job = _Job(reading, method, _parsed(options))
        overview.check_choices(by_name(sensor), method, job.options)
        if as_csv and as_json:
            raise ValueError("give --csv or --json, not both")
        if len(files) > 1 or files[0].is_dir():
            _analyse_all(job, files, as_json, report, annotations)
            return
        totals = job.run(files[0], report, annotations)
    except (ValueError, OSError) as error:
        typer.echo(f"heartloom: {_one_line(error)}", err=True)
        raise typer.Exit(1) from None
    if as_json:
        typer.echo(json.dumps(asdict(totals), indent=2, allow_nan=False))
    elif as_csv:
        _print_row(study.headings(sensor))
        _print_row(study.row(sensor, str(files[0]), totals))
    else:
        typer.echo(_printable("\n".join(_summary(files[0].name, totals))))


@dataclass(frozen=True)
class _Job:
    reading: Mapping[str, Any]
    """The arguments of `read_recording`."""
    method: str
    options: Mapping[str, Any]

    def run(self, file: Path, report: Path | None, annotations: Path | None) -> "Overview":
        from app.readers import overview, reported
        from app.readers.reading import read_recording

        for target in filter(None, (report, annotations)):
            _check_target(target, file)
        with _progress() as stage:
            recording = read_recording(
                file, **self.reading, progress=stage("Reading"), all_leads=report is not None
            )
            results = overview.analyse(recording, self.method, self.options, stage("Analysing"))
        material = reported.material(recording, results, self.reading["timezone"])
        totals = overview.summarise(recording, results, self.method, material)
        if report:
            from frontend.analysis_report import render

            document = reported.document(file.name, recording, results, material, totals)
            report.write_text(render(document, recording, results), encoding="utf-8")
            typer.echo(f"Wrote {report}", err=True)
        if annotations:
            wrote = overview.annotate(recording, results, annotations)
            typer.echo(f"Wrote {annotations}" if wrote else "Nothing to annotate", err=True)
        return totals


def _analyse_all(
    job: _Job, paths: list[Path], as_json: bool, reports: Path | None, annotations: Path | None
) -> None:
    """Prints each row as it is known. Exits with 1 after the last, if any file failed."""
    from app.readers import study

    sensor, written = job.reading["sensor"], [f for f in (reports, annotations) if f]
    files = [file for file in study.recordings(paths, written) if not _is_output(file)]
    if not files:
        raise ValueError(f"there is no recording in {', '.join(map(str, paths))}")
    for folder in written:
        if folder.suffix.lower() in (".html", ".qrs", ".atr") or folder.is_file():
            raise ValueError(f"for several files, {folder} must be a folder")
        folder.mkdir(exist_ok=True)
    if not as_json:
        _print_row(study.headings(sensor))
    objects: list[dict[str, Any]] = []
    failed = 0
    for file, stem in zip(files, study.stems(files), strict=True):
        outcome: Overview | str
        try:
            outcome = job.run(
                file,
                reports and reports / f"{stem}.html",
                annotations and annotations / f"{stem}.beats",
            )
        except Exception as error:  # Whatever one file does, the others are still wanted.
            is_refusal = isinstance(error, ValueError | OSError)
            outcome = _one_line(error) if is_refusal else f"an unexpected fault: {error!r}"
            typer.echo(f"heartloom: {file}: {outcome}", err=True)
            failed += 1
        if not as_json:
            _print_row(study.row(sensor, str(file), outcome))
        elif isinstance(outcome, str):
            objects.append({"file": str(file), "error": outcome})
        else:
            objects.append({"file": str(file), "error": None, **asdict(outcome)})
    if as_json:
        typer.echo(json.dumps(objects, indent=2, allow_nan=False))
    if failed:
        typer.echo(f"heartloom: {failed} of {len(files)} files could not be analysed", err=True)
        raise typer.Exit(1)


def _is_output(file: Path) -> bool:
    """Whether the table is being written to this file, in the folder that it describes."""
    with suppress(OSError, ValueError):
        return os.path.samestat(os.fstat(sys.stdout.fileno()), file.stat())
    return False


def _print_row(cells: Sequence[object]) -> None:
    printable = [_printable(cell) if isinstance(cell, str) else cell for cell in cells]
    csv.writer(sys.stdout, lineterminator="\n").writerow(printable)
    sys.stdout.flush()


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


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
    from app.readers.overview import describe
    from app.reporting.words import duration, episode_label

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
        yield f"  and {more:,} more: see --json"
    if totals.holter.limits:
        yield "\nLimits"
        yield from (f"  {limit}" for limit in totals.holter.limits)
    if totals.notes:
        yield "\nHow the file was read"
        yield from (f"  {note}" for note in totals.notes)
    yield "\nNo person has reviewed this, and it is not a diagnosis."
    yield "Heartloom is not a certified medical device."
