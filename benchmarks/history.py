"""Pages, ingest and backtests over a million stored windows, and over ten times as many."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.platform.fleet import Fleet, memory_mb, stored_per_s
from benchmarks.tables import show
from tests.stack import PASSWORD, Api, Device, Stack, ecg_frames, eventually, plain_ecg, stamp

_PATIENTS = 500
_WINDOWS_EACH = 2000
_SHOWN_DAYS = 90


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack, Api(stack) as api:
        fleet, now = Fleet.enrol(stack, "ward-", _PATIENTS), int(time.time()) // 300 * 300
        streaming, saving, *others = fleet.patient_ids
        _give_summaries(stack, others, now, _WINDOWS_EACH)
        _give_summaries(stack, [saving], now, _SHOWN_DAYS * 288)
        _give_raw_history(stack, streaming, now)
        nurse = api.user()
        first = _measure(stack, fleet, nurse, now)
        windows, backtest_s = _backtest(api)
        on_page_s = _alarm_on_page(api, nurse, fleet)
        _give_summaries(stack, others, now - 300 * _WINDOWS_EACH, 17 * _WINDOWS_EACH)
        second = _measure(stack, fleet, nurse, now)
    show(
        f"{_PATIENTS} patients; answers are the 95th percentile of 100 requests",
        ["Measure", "As it is", "With ten times the history", "Ratio"],
        ([name, first[name], second[name], second[name] / first[name]] for name in first),
    )
    show(
        "Once, before the history grew",
        ["Measure", "Seconds"],
        [
            [f"Backtest, for each million of {windows:,} windows", backtest_s / windows * 1e6],
            ["Accepted frame to alarm on an open board, slowest of 20", on_page_s],
        ],
    )


def _give_summaries(stack: Stack, patient_ids: list[str], before_s: int, count: int) -> None:
    stack.sql(
        """WITH w AS (SELECT a.*, %s - 300 * n AS start_s FROM assignments a,
            generate_series(%s, 1, -1) n WHERE patient_id = ANY(%s::uuid[]) ORDER BY a.id, n DESC),
        s AS (INSERT INTO summaries (device_id, start_s, frame)
              SELECT device_id, start_s, sha256('') FROM w)
        INSERT INTO observations (patient_id, window_s, start_s, assignment_id, source, measured,
            partial, artifact, late)
        SELECT patient_id, 300, start_s, id, 'summary', jsonb_build_object(
            'heart_rate',
            CASE WHEN start_s / 300 %% 199 = 0 THEN 150 ELSE 60.25 + start_s %% 31 END,
            'avnn', 800.5, 'sdnn', 40.25 + start_s %% 17, 'rmssd', 30.5, 'pnn50', 7.5),
            false, false, false FROM w""",
        before_s,
        count,
        patient_ids,
    )


def _give_raw_history(stack: Stack, patient_id: str, now: int) -> None:
    """Fifteen real minutes through the pipeline, of which the middle five are copied backwards."""
    with Api(stack) as api:
        Device(api, "00000000-0000-0000-0000-000000000000", "ward-1", patient_id).send(
            *ecg_frames(now - 900, plain_ecg(900, quiet=(430, 433)), raw=False)
        )
    own = "assignment_id = (SELECT id FROM assignments WHERE patient_id = %s)"
    for table, columns in {
        "observations": "patient_id, window_s, source, measured, quality, detail, "
        "partial, artifact, late",
        "analysed_minutes": "beats, labels, breaths, episodes",
        "signal_minutes": "input, held, samples",
    }.items():
        stack.sql(
            f"""INSERT INTO {table} (assignment_id, start_s, {columns})
            SELECT assignment_id, start_s - 300 * n, {columns}
            FROM {table}, generate_series(2, {_SHOWN_DAYS * 288}) n
            WHERE {own} AND start_s >= %s AND start_s < %s ORDER BY 2""",
            patient_id,
            now - 600,
            now - 300,
        )


def _measure(stack: Stack, fleet: Fleet, nurse: Api, now: int) -> dict[str, float]:
    _tidy(stack)

    def p95_ms(path: str, **params: str) -> float:
        times_s = []
        for _ in range(103):
            started = time.monotonic()
            nurse.get(path, params=params).raise_for_status()
            times_s.append(time.monotonic() - started)
        return 1000 * float(np.percentile(times_s[3:], 95))

    raw, summaries = (f"/patients/{each}/timeline" for each in fleet.patient_ids[:2])
    earliest = stamp(now - _SHOWN_DAYS * 86_400)
    return {
        "Stored windows, millions": stack.sql("SELECT count(*) FROM observations")[0][0] / 1e6,
        "Board, ms": p95_ms("/board"),
        "Timeline, 90 days of summaries, ms": p95_ms(summaries, start=earliest),
        "Timeline, 90 days of raw ECG with 26,000 pauses, ms": p95_ms(raw, start=earliest),
        "Timeline, 6 hours of raw ECG, ms": p95_ms(raw, start=stamp(now - 6 * 3600)),
        "Single summaries a second": stored_per_s(stack, fleet.summaries(1), 10),
        "Gateway and workers, MiB": memory_mb(stack),
    }


def _tidy(stack: Stack) -> None:
    """As autovacuum and the checkpointer would have, had the history come over months."""
    stack.sql("VACUUM ANALYZE")
    stack.sql("CHECKPOINT")


def _backtest(api: Api) -> tuple[int, float]:
    patterns = api.ok("GET", "/rulesets/active")["patterns"]
    added = {"name": "rigid", "when": {"sdnn": {"lt": 42}}, "actions": ["alarm", "request_raw"]}
    draft = api.ok("POST", "/rulesets", {"patterns": [*patterns[:-2], added]})["id"]
    started = time.monotonic()
    path = f"/backtests/{api.ok('POST', '/backtests', {'ruleset_id': draft})['id']}"
    eventually(lambda: time.sleep(0.2) or api.ok("GET", path)["state"] == "done", 300)
    return api.ok("GET", path)["result"]["windows"], time.monotonic() - started


def _alarm_on_page(api: Api, nurse: Api, fleet: Fleet) -> float | None:
    from playwright.sync_api import sync_playwright

    if (chromium := shutil.which("chromium")) is None:
        return None
    waits_s = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(base_url=api.stack.url)
        page.request.post(
            "/api/v1/sign-in", data={"username": nurse.username, "password": PASSWORD}
        )
        page.goto("/")
        page.locator("#beds a.name").first.wait_for()
        for token, patient_id in zip(fleet.tokens[1:21], fleet.patient_ids[1:], strict=False):
            page.wait_for_timeout(700)
            arrest = ecg_frames(int(time.time()) - 30, plain_ecg(30, quiet=(24, 30)), urgent=True)
            Device(api, "", token, patient_id).post(*arrest).raise_for_status()
            accepted = time.monotonic()
            shown = f"() => document.querySelector('tr.calling.high[data-key=\"{patient_id}\"]')"
            page.wait_for_function(shown, polling=25)
            waits_s.append(time.monotonic() - accepted)
    return max(waits_s)
