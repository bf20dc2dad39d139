import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import Admin
from app.api.errors import NotFound
from app.api.fields import Serial
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.backtests import service
from app.backtests.models import Backtest
from app.backtests.schemas import BacktestIn, BacktestOut
from app.rulesets.schemas import Version

router = APIRouter(prefix="/backtests", tags=["patterns"])


@router.post("", status_code=202)
def start_backtest(given: BacktestIn, admin: Admin, db: Transaction) -> BacktestOut:
    """Runs a version over stored history beside the active one. Poll it for its progress."""
    return BacktestOut.model_validate(service.start(db, given, admin))


@router.get("")
def list_backtests(
    admin: Admin, db: Transaction, paging: Paging, ruleset_id: Version | None = None
) -> Page[BacktestOut]:
    """Newest first."""
    audit.read(db, admin, "backtests")
    query = sa.select(Backtest)
    if ruleset_id is not None:
        query = query.where(Backtest.ruleset_id == ruleset_id)
    return paging.of(db, query, [Backtest.id], BacktestOut.model_validate, descending=True)


@router.get("/{backtest_id}")
def get_backtest(backtest_id: Serial, admin: Admin, db: Transaction) -> BacktestOut:
    backtest = db.get(Backtest, backtest_id)
    if backtest is None:
        raise NotFound(f"there is no backtest {backtest_id}")
    audit.read(db, admin, "backtests")
    return BacktestOut.model_validate(backtest)
