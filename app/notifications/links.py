"""Where messages link to. Never an address from a request, which its sender chooses."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from app.runtime.settings import settings


def base() -> str:
    return (settings().public_url or settings().own_url).rstrip("/")


def warning() -> str | None:
    """Why a link would not open on a phone, if it would not."""
    parts = urlsplit(base())
    advice = "Set HEARTLOOM_PUBLIC_URL to the https:// address at which people reach these pages."
    if parts.scheme not in ("http", "https") or not parts.hostname:
        return f"Links in messages start with {base()}, which is no web address. {advice}"
    if _is_local(parts.hostname):
        return f"Links in messages open only on the server itself. {advice}"
    if parts.scheme == "http" and not settings().insecure_cookies:
        return f"Links in messages use plain HTTP, over which nobody can sign in. {advice}"
    return None


def _is_local(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
