from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response

from app.accounts import service, sign_in, tokens
from app.accounts.access import COOKIE, Admin, Staff
from app.accounts.models import Credential, User
from app.accounts.schemas import (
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
from app.runtime import database
from app.runtime.settings import settings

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
    local = request.url.hostname in ("127.0.0.1", "localhost", "::1")
    plain = request.url.scheme == "http" and (local or settings().insecure_cookies)
    response.set_cookie(COOKIE, token, httponly=True, samesite="lax", secure=not plain)
    return Me(username=user.username, role=user.role, csrf_token=tokens.csrf_for(token))


@router.post("/sign-out", status_code=204)
def sign_out(person: Staff, db: Transaction, response: Response) -> None:
    own = (Credential.id == person.credential_id) & (Credential.kind == "sign-in")
    db.execute(sa.delete(Credential).where(own))
    response.delete_cookie(COOKIE)


@router.get("/me")
def me(person: Staff, request: Request) -> Me:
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


def _address(request: Request) -> str:
    return request.client.host if request.client else ""
