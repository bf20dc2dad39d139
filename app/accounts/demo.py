"""The demo's two accounts."""

import json
import secrets
from pathlib import Path

import sqlalchemy as sa

from app.accounts import service
from app.accounts.models import Credential
from app.accounts.schemas import Role, UserIn
from app.patients.staff import CONSOLE
from app.runtime import database

_ROLES: dict[str, Role] = {"demo-clinician": "clinician", "demo-admin": "admin"}
_LABEL = "Demo simulators"


def prepare(folder: Path) -> tuple[dict[str, str], str]:
    """The passwords, made at the first start and kept in the private folder; and a new token."""
    kept = folder / "sign-ins.json"
    if not kept.exists():
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        kept.touch(mode=0o600)
    passwords = json.loads(kept.read_bytes() or "{}")
    passwords = {name: passwords.get(name) or secrets.token_hex(8) for name in _ROLES}
    kept.write_text(json.dumps(passwords), encoding="utf-8")
    with database.transaction() as db:
        for name, role in _ROLES.items():
            given = UserIn(username=name, password=passwords[name], role=role, team_ids=None)
            user = service.named(db, name) or service.create(db, given, CONSOLE)
            user.password_hash, user.role = service.HASHER.hash(given.password), role
            user.disabled = False
        db.execute(sa.delete(Credential).filter_by(user_id=user.id, label=_LABEL))
        return passwords, service.issue(db, user.id, "token", None, _LABEL)[1]
