"""Logs as JSON lines on standard error."""

import json
import logging
import traceback

from app.runtime import clock
from app.runtime.settings import settings


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": clock.at(record.created).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info and record.exc_info[0]:
            # The exception's own message is left out: it may quote a patient's data.
            line["error"] = record.exc_info[0].__name__
            frames = traceback.extract_tb(record.exc_info[2])
            line["stack"] = [f"{f.filename}:{f.lineno} {f.name}" for f in frames[-12:]]
        return json.dumps(line)


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=settings().log_level, handlers=[handler], force=True)
    # These write addresses with their secrets, or the bodies of messages.
    for name in ("apprise", "httpx", "httpcore", "urllib3", "requests", "numba"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
