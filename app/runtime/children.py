"""Child processes that are restarted when they die or hang, and die with their parent."""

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

from app.runtime.pulse import Monitor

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
    pulse: Monitor | None = None
    """Without one, a hang goes unnoticed."""
    process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0

    def start(self) -> None:
        """Call from the main thread: the kernel ties a child to the thread that started it."""
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        env, fds = {**os.environ, **self.env}, [*self.pass_fds]
        if self.pulse:
            self.pulse.reset()
            env |= self.pulse.env
            fds.append(self.pulse.fd)
        with (self.log or Path(os.devnull)).open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log if self.log else None,
                user=self.user,
                group=self.user,
                extra_groups=None if self.user is None else [],
                pass_fds=fds,
                # Ctrl-C reaches only the parent, which stops its children in order.
                start_new_session=True,
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, int(self.orphan_signal))),
            )
        self._started = time.monotonic()

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def revive(self) -> None:
        if self.process and self.running and self.pulse and self.pulse.has_hung(self.process.pid):
            _log.warning("%s has hung; ending it", self.name)
            self.pulse.reset()
            self.process.kill()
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
            child.process.send_signal(signal.SIGCONT)
    for child in children:
        if child.process is None:
            continue
        try:
            child.process.wait(max(0.0, asked + child.patience_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()
