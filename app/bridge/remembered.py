"""The devices that this bridge has relayed, so that a restart needs no code or network."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from app.bridge.errors import BridgeError
from app.client.connection import Registration

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Known:
    """An enrolled device, and the strap that stands for it."""

    url: str
    token: str
    device_id: str
    registration: Registration
    address: str = ""
    name: str = ""
    code: str = ""
    """The spent code that gave the token, so that the same command line works a second time."""


class Folder:
    """For each device, ID.json with its token, and ID.outbox with its unsent signal."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def known(self) -> list[Known]:
        return [_read(path) for path in sorted(self.path.glob("*.json"))]

    def keep(self, known: Known) -> None:
        """A strap stands for one device: any other that had it is forgotten."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft = self.path / f"{known.device_id}.draft"
            draft.touch(mode=0o600)
            draft.write_text(json.dumps(asdict(known), indent=2))
            draft.replace(draft.with_suffix(".json"))
            for other in self.known():
                if other.address == known.address and other.device_id != known.device_id:
                    self.forget(other)
        except OSError as error:
            _log.warning("The strap cannot be remembered in %s: %s", self.path, error.strerror)

    def forget(self, known: Known) -> None:
        """Unsent signal stays, and goes if the device is ever relayed again."""
        (self.path / f"{known.device_id}.json").unlink(missing_ok=True)

    def outbox(self, known: Known) -> Path:
        return self.path / f"{known.device_id}.outbox"


def _read(path: Path) -> Known:
    try:
        fields = json.loads(path.read_text())
        return Known(**fields | {"registration": Registration.of(fields["registration"])})
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise BridgeError(f"{path} cannot be read ({error}); delete it and pair again") from None
