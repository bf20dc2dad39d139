"""A lean HTTP client for loopback. httpx would use more of the two cores than the server does."""

import asyncio
import time
from collections.abc import Iterator


def request(path: str, token: str, body: bytes) -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: local\r\nAuthorization: Bearer {token}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def frames(token: str, body: bytes) -> bytes:
    return request("/api/v1/ingest", token, body)


async def drive(
    port: int, requests: Iterator[bytes], for_s: float, connections: int = 64, per_s: float = 0
) -> int:
    """Sends until the requests or the time run out, at full speed or `per_s`. Gives the count."""
    started, sent = time.monotonic(), 0

    async def connection() -> None:
        nonlocal sent
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (due := started + sent / per_s if per_s else 0) < started + for_s:
            if time.monotonic() > started + for_s or (each := next(requests, None)) is None:
                break
            sent += 1
            if per_s:
                await asyncio.sleep(due - time.monotonic())
            writer.write(each)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
            if head[9:12] != b"202":
                raise RuntimeError(f"{head[9:12].decode()} {body.decode()}")
        writer.close()

    await asyncio.gather(*(connection() for _ in range(connections)))
    return sent
