"""The admins' pages: thin shells, which their scripts fill through REST."""

from fastapi import Request, Response

from app.accounts.access import Admin
from frontend.pages import page_router, render

_PAGES = ("patients", "devices", "users", "notifications", "patterns", "audit", "system")

router = page_router("/admin")


def _add_page(name: str) -> None:
    @router.get(f"/{name}", name=f"admin {name}")
    def page(request: Request, admin: Admin) -> Response:
        return render(request, f"admin/{name}.html", admin, name=name, pages=_PAGES)


for _name in _PAGES:
    _add_page(_name)
