"""Static files, and Plotly's script from its wheel."""

import gzip
from functools import cache
from importlib.resources import files
from pathlib import Path
from zlib import crc32

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

# Kept by the browser but checked on each use, so that an upgrade never mixes old and new scripts.
_REVALIDATE = "no-cache"


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["cache-control"] = _REVALIDATE
        return response


@cache
def _packed_plotly() -> tuple[bytes, str]:
    script = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return gzip.compress(script, 6), f'W/"{crc32(script):08x}"'


def install(app: FastAPI) -> None:
    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly(request: Request) -> Response:
        packed, tag = _packed_plotly()
        headers = {"etag": tag, "cache-control": _REVALIDATE, "vary": "accept-encoding"}
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers=headers)
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return Response(gzip.decompress(packed), 200, headers, "text/javascript")
        return Response(packed, 200, headers | {"content-encoding": "gzip"}, "text/javascript")

    app.mount("/static", _Files(directory=Path(__file__).with_name("static")))
