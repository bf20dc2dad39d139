from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response

from app.accounts import displays, service, sign_in, tokens
from app.accounts.access import COOKIE, Admin, Staff, Watcher, display_of, set_cookie
from app.accounts.models import Credential, Display, User
from app.accounts.schemas import (
    DisplayIn,
    DisplayOut,
    DisplaySignIn,
    IssuedToken,
    Me,
    PasswordChange,
    SignIn,
    TokenIn,
    TokenOut,
    UserChange,
    UserIn,
    UserOut,
)
from app.api.errors import Forbidden, Unauthenticated
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.audit import service as audit
from app.runtime import database

router = APIRouter(tags=["accounts"])


@router.post("/sign-in")
async def start_sign_in(given: SignIn, request: Request, response: Response) -> Me:
    """Sets the cookie. Requests that change something must send `csrf_token` as X-CSRF-Token."""
    address = _address(request)
    await in_short_transaction(lambda db: sign_in.count_attempt(db, given.username, address))
    user = await in_short_transaction(
        lambda db: sign_in.check(db, given.username, given.password, address)
    )
    if user is None:
        raise Unauthenticated("the username or the password is wrong")
    token = await in_short_transaction(lambda db: sign_in.start(db, user, address))
    set_cookie(request, response, token)
    return Me(username=user.username, role=user.role, csrf_token=tokens.csrf_for(token))


@router.post("/sign-out", status_code=204)
def sign_out(person: Watcher, db: Transaction, response: Response) -> None:
    own = (Credential.id == person.credential_id) & (Credential.kind == "sign-in")
    db.execute(sa.delete(Credential).where(own))
    response.delete_cookie(COOKIE)


@router.get("/me")
def me(person: Watcher, request: Request) -> Me:
    cookie = request.cookies.get(COOKIE)
    csrf_token = tokens.csrf_for(cookie) if cookie else None
    return Me(username=person.name, role=person.role, csrf_token=csrf_token)


@router.post("/me/password", status_code=204)
def change_own_password(
    given: PasswordChange, person: Staff, db: Transaction, request: Request
) -> None:
    """Ends your other sign-ins."""
    with database.transaction() as counted:
        sign_in.count_attempt(counted, person.name, _address(request))
    user = sign_in.check(db, person.name, given.current, _address(request))
    if user is None:
        raise Forbidden("the current password is wrong")
    service.change(db, user.id, UserChange(password=given.new), person)


@router.get("/users")
def list_users(_: Admin, db: Transaction, paging: Paging) -> Page[UserOut]:
    return paging.of(db, sa.select(User), [User.username], lambda user: service.shown(db, user))


@router.post("/users", status_code=201)
def create_user(given: UserIn, admin: Admin, db: Transaction) -> UserOut:
    return service.shown(db, service.create(db, given, admin))


@router.patch("/users/{user_id}")
def change_user(user_id: UUID, given: UserChange, admin: Admin, db: Transaction) -> UserOut:
    """Disabling a user ends their sign-ins and tokens at once."""
    return service.shown(db, service.change(db, user_id, given, admin))


@router.post("/users/{user_id}/tokens", status_code=201)
def issue_token(user_id: UUID, given: TokenIn, admin: Admin, db: Transaction) -> IssuedToken:
    """A script's token, with its user's rights. It is shown once."""
    credential, token = service.issue_token(db, user_id, given.label, given.expires_in_days, admin)
    return IssuedToken(id=credential.id, token=token)


@router.get("/tokens")
def list_tokens(_: Admin, db: Transaction, paging: Paging) -> Page[TokenOut]:
    query = sa.select(Credential).where(Credential.kind == "token")
    return paging.of(db, query, [Credential.created_at, Credential.id], TokenOut.model_validate)


@router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(token_id: UUID, admin: Admin, db: Transaction) -> None:
    service.revoke_token(db, token_id, admin)


@router.post("/displays", status_code=201)
def add_display(given: DisplayIn, admin: Admin, db: Transaction) -> IssuedToken:
    """A sign-in that shows one team's wall until it is revoked. Open `/display#TOKEN` with it."""
    display, token = displays.add(db, given, admin)
    return IssuedToken(id=display.id, token=token)


@router.get("/displays")
def list_displays(_: Admin, db: Transaction, paging: Paging) -> Page[DisplayOut]:
    return paging.of(db, sa.select(Display), [Display.label, Display.id], DisplayOut.model_validate)


@router.delete("/displays/{display_id}", status_code=204)
def revoke_display(display_id: UUID, admin: Admin, db: Transaction) -> None:
    displays.revoke(db, display_id, admin)


@router.post("/display-sign-in", status_code=204)
def sign_in_display(
    given: DisplaySignIn, request: Request, response: Response, db: Transaction
) -> None:
    """Sets the cookie, in place of any other sign-in of this browser."""
    display = display_of(db, given.token)
    if display is None:
        raise Unauthenticated("this display's link is unknown or revoked; ask an admin for one")
    audit.changed(db, display, "signed in", subject=_address(request))
    set_cookie(request, response, given.token, lasting=True)


def _address(request: Request) -> str:
    return request.client.host if request.client else ""
