"""Random tokens. They are long enough that a fast hash keeps them safe."""

import hashlib
import hmac
import secrets

from app.api.errors import Unauthenticated


def new(prefix: str) -> str:
    return f"{prefix}_{secrets.token_urlsafe(32)}"


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def csrf_for(cookie: str) -> str:
    """Derived from the sign-in's cookie, which another site cannot read."""
    return hmac.new(cookie.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def bearer(header: str | None) -> str:
    scheme, _, token = (header or "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Unauthenticated("sign in, or send a token as `Authorization: Bearer TOKEN`")
    return token.strip()
