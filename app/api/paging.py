"""Lists as `{items, next}`, paged by an opaque cursor over the sort key."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json
from sqlalchemy.orm import Session

from app.api.errors import Invalid
from app.api.fields import Label

T = TypeVar("T")

_CHECKED: dict[type, Any] = {int: Annotated[int, Field(gt=-(2**63), lt=2**63)], str: Label}


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None = None


def cursor_of(key: Sequence[object]) -> str:
    return base64.urlsafe_b64encode(to_json(list(key))).decode()


@dataclass(frozen=True)
class Request:
    limit: int
    cursor: str | None = None

    def after(self, *types: type) -> tuple[Any, ...] | None:
        """The sort key of the last item already given."""
        if not self.cursor:
            return None
        shape: Any = tuple[*(_CHECKED.get(kind, kind) for kind in types)]  # type: ignore[misc]
        try:
            return tuple(TypeAdapter(shape).validate_json(base64.urlsafe_b64decode(self.cursor)))
        except ValueError:
            raise Invalid("cursor: not one that this list gave") from None

    def cut(
        self, rows: Sequence[Any], key: Callable[[Any], Sequence[object]], item: Callable[[Any], T]
    ) -> Page[T]:
        """A page from up to `limit + 1` rows."""
        shown = rows[: self.limit]
        more = len(rows) > self.limit
        cursor = cursor_of(key(shown[-1])) if more else None
        return Page(items=[item(row) for row in shown], next=cursor)

    def of(
        self,
        db: Session,
        query: sa.Select[*tuple[Any, ...]],
        keys: Sequence[Any],
        item: Callable[..., T],
        *,
        descending: bool = False,
    ) -> Page[T]:
        """Runs `query` in the order of `keys`, which are unique together."""
        after = self.after(*(key.type.python_type for key in keys))
        if after is not None:
            position = sa.tuple_(*keys)
            query = query.where(position < after if descending else position > after)
        order = [key.desc() if descending else key for key in keys]
        labelled = [key.label(f"key_{i}") for i, key in enumerate(keys)]
        rows = db.execute(query.add_columns(*labelled).order_by(*order).limit(self.limit + 1)).all()
        return self.cut(rows, lambda r: r[-len(keys) :], lambda r: item(*r[: -len(keys)]))


async def _request(
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    cursor: Annotated[str | None, Query(max_length=2000)] = None,
) -> Request:
    return Request(limit, cursor)


Paging = Annotated[Request, Depends(_request)]
