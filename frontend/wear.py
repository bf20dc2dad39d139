"""The wearer's page. It has no sign-in and no data: a pairing code gives it a device's token."""

from fastapi import Request, Response

from frontend.pages import page_router, render

router = page_router()


@router.get("/wear")
async def wear(request: Request) -> Response:
    return render(request, "wear.html", None)
