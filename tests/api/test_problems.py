import asyncio

from fastapi import FastAPI, Request

from app.api import problems


def test_a_caller_that_hangs_up_in_its_body_is_no_fault_of_the_server():
    app, sent = FastAPI(), []
    problems.install(app)

    @app.post("/")
    async def take(request: Request):
        await request.body()

    async def receive():
        return {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": "POST", "path": "/", "headers": [], "query_string": b""}
    asyncio.run(app(scope, receive, send))
    assert sent[0]["status"] == 400
