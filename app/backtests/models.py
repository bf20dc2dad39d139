from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Identity
from sqlalchemy.orm import Mapped, mapped_column

from app.runtime import clock
from app.runtime.database import Base


class Backtest(Base):
    """Worked through in steps, each committed with its share of the result."""

    __tablename__ = "backtests"

    id: Mapped[int] = mapped_column(Identity(), primary_key=True)
    ruleset_id: Mapped[int] = mapped_column(ForeignKey("rulesets.id"))
    against_id: Mapped[int] = mapped_column(ForeignKey("rulesets.id"))
    start_s: Mapped[int]
    end_s: Mapped[int]
    state: Mapped[str] = mapped_column(default="running")
    """running, done or failed."""
    after_assignment_id: Mapped[int] = mapped_column(default=0)
    progress: Mapped[float] = mapped_column(default=0.0)
    result: Mapped[dict[str, Any]]
    created_by: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
