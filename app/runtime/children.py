"""Child processes that are restarted when they die, and die with their parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_RESTART_AFTER_S = 1.0
_log = logging.getLogger(__name__)


@dataclass
class Child:
    name: str
    command: Sequence[str]
    env: Mapping[str, str] = field(default_factory=dict)
    stop_signal: signal.Signals = signal.SIGTERM
    orphan_signal: signal.Signals = signal.SIGKILL
    """Sent by the kernel if the parent is killed outright."""
    patience_s: float = 4.0
    user: int | None = None
    log: Path | None = None
    pass_fds: Sequence[int] = ()
    once: bool = False
    process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0

    def start(self) -> None:
        """Call from the main thread: the kernel ties a child to the thread that started it."""
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with (self.log or Path(os.devnull)).open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env={**os.environ, **self.env},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log if self.log else None,
                user=self.user,
                group=self.user,
                extra_groups=None if self.user is None else [],
                pass_fds=self.pass_fds,
                # Ctrl-C reaches only the parent, which stops its children in order.
                start_new_session=True,
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, int(self.orphan_signal))),
            )
        self._started = time.monotonic()

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def revive(self) -> None:
        if self.process and not self.running and not self.once:
            if time.monotonic() - self._started < _RESTART_AFTER_S:
                return
            _log.warning("%s ended with status %s; restarting", self.name, self.process.returncode)
            self.start()


def stop(children: Sequence[Child]) -> None:
    """Asks all to stop at once, and kills those that outlast their patience."""
    asked = time.monotonic()
    for child in children:
        if child.process and child.running:
            child.process.send_signal(child.stop_signal)
    for child in children:
        if child.process is None:
            continue
        try:
            child.process.wait(max(0.0, asked + child.patience_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()
