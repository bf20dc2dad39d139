"""From a contact's address to the recipients behind it. Nothing here connects to anything.

Apprise is imported on first use, as only the gateway and the notifier need its many plugins.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode

from app.notifications.models import MailServer

EMAIL = r"^[A-Za-z0-9_][A-Za-z0-9_.+'=-]*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$"
ANSWER_WITHIN_S = 30.0
"""Apprise waits 4 s, which a webhook that works before it answers often exceeds."""
_CONNECT_WITHIN_S = 10.0
_MAIL_MODES = {"starttls": "starttls", "tls": "ssl", "none": "insecure"}

Service = Any
"""An Apprise plugin, set up for one address."""


@dataclass(frozen=True)
class Recipient:
    label: str
    """Names it among the others of its address, and gives away no secret."""
    service: Service


def is_email(address: str) -> bool:
    return re.match(EMAIL, address) is not None


def is_usable(address: str) -> bool:
    return is_email(address) or _service(address) is not None


def recipients(address: str, mail: MailServer | None) -> list[Recipient]:
    """One for each target, copy or topic, so that each can be tried alone. Empty if unusable."""

    def fresh() -> Service:
        return _by_mail(address, mail) if is_email(address) else _service(address)

    if (whole := fresh()) is None:
        return []
    field = "topics" if hasattr(whole, "topics") else "targets"
    targets = getattr(whole, field, None)
    if by_mail := hasattr(whole, "smtp_host"):
        copies = sorted((whole.cc | whole.bcc) - {each for _, each in whole.targets})
        targets = [*whole.targets, *((False, each) for each in copies)]
    if not isinstance(targets, list) or len(targets) < 2:
        return [Recipient("", whole)]
    found = []
    for position, target in enumerate(targets):
        one = fresh()
        setattr(one, field, [target])
        if by_mail:
            one.cc, one.bcc = set(), set()
        found.append(Recipient(target[1] if by_mail else f"recipient {position + 1}", one))
    return found


def server(address: str, mail: MailServer | None) -> str:
    """The same for all addresses that one hung server would hold up."""
    if is_email(address):
        return f"{mail.host}:{mail.port}" if mail else ""
    return _server(address)


@lru_cache(maxsize=10_000)
def _server(address: str) -> str:
    if (service := _service(address)) is None:
        return ""
    # In the address of a hosted service, the place of the host holds an account or a token.
    if hasattr(service, "smtp_host") or any("{host}" in each for each in service.templates):
        return f"{getattr(service, 'smtp_host', service.host)}:{service.port}"
    return type(service).__name__


def _by_mail(address: str, mail: MailServer | None) -> Service | None:
    if mail is None:
        return None
    options = {"smtp": mail.host, "mode": _MAIL_MODES[mail.security], "from": mail.sender}
    service = _service(f"mailto://localhost:{mail.port}?{urlencode(options)}")
    if service is not None:
        # Set as they are: Apprise would unquote a password that came in the address.
        service.user, service.password = mail.username or None, mail.password or None
        service.targets = [(False, address)]
    return service


def _service(address: str) -> Service | None:
    import apprise

    try:
        service: Service = apprise.Apprise.instantiate(address, in_this_thread())
    except Exception:  # Each of Apprise's many parsers fails in its own way.
        return None
    if service is None:
        return None
    # With these, Apprise would report a failure as success, or repeat on its own.
    service.optional, service.retry = False, 0
    if not has_option(address, "rto"):
        service.socket_read_timeout = ANSWER_WITHIN_S
    if not has_option(address, "cto"):
        # Mail has the one limit for every step.
        by_mail = hasattr(service, "smtp_host")
        service.socket_connect_timeout = ANSWER_WITHIN_S if by_mail else _CONNECT_WITHIN_S
    return service


def in_this_thread() -> Any:
    """Apprise's settings for sending in the caller's thread.

    To keep a time limit of its own it would use a pool of a few threads, which the whole process
    shares. Hung servers would fill that, and every other message would wait for them.
    """
    import apprise

    return apprise.AppriseAsset(async_mode=False, service_timeout=0)


def has_option(address: str, name: str, value: str = "") -> bool:
    """Whether the address sets this option, to a value that starts so."""
    return re.search(f"[?&;]{name}={value}", address, re.IGNORECASE) is not None
