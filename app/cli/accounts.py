"""Commands for when nobody can sign in."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.options import DATA_DIR, DataDir, holds_data, require_data

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from app.accounts.schemas import UserIn

_Username = Annotated[str, typer.Argument(metavar="NAME")]


def create_admin(username: _Username, data_dir: DataDir = DATA_DIR) -> None:
    """Add an admin. Asks for the password, or reads it from standard input."""
    from app.accounts import service
    from app.patients.staff import CONSOLE

    given = _with_password(username)
    is_new = not holds_data(data_dir)
    with _transaction(data_dir) as db:
        service.create(db, given, CONSOLE)
    if is_new:
        print(
            f"There was no installation in {data_dir.resolve()}, so a new, empty one was made "
            "there. If you meant another, delete that folder and name yours with --data-dir."
        )
    print(f"Created the admin {given.username}.")


def reset_password(username: _Username, data_dir: DataDir = DATA_DIR) -> None:
    """Give a user a new password, and enable them again."""
    from app.accounts import service
    from app.accounts.schemas import UserChange
    from app.patients.staff import CONSOLE
    from app.runtime.settings import StartError

    require_data(data_dir)
    given = _with_password(username)
    with _transaction(data_dir) as db:
        if (user := service.named(db, username)) is None:
            raise StartError(f"there is no user {username}")
        change = UserChange(password=given.password, disabled=False)
        service.change(db, user.id, change, CONSOLE)
    print(f"Changed the password of {given.username}.")


def _with_password(username: str) -> "UserIn":
    from pydantic import ValidationError

    from app.accounts.schemas import UserIn
    from app.runtime.settings import StartError

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    try:
        return UserIn(username=username, password=password, role="admin", team_ids=None)
    except ValidationError as error:
        if error.errors()[0]["loc"][0] == "username":
            raise StartError("a username is letters, digits and . _ @ + -") from None
        raise StartError("a password needs 10 to 200 characters") from None


@contextmanager
def _transaction(data_dir: Path) -> Iterator["Session"]:
    from app.flows import prepare_database
    from app.runtime import database, launcher

    with launcher.connected(data_dir, broker_too=False):
        prepare_database.migrate_and_seed()
        with database.transaction() as db:
            yield db
