"""A webhook and a mail server on loopback, for notifications to reach."""

import email
import email.policy
import json
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def webhook():
    """Has `url` and `received` (path, JSON), and answers 500 while `broken`."""
    hook = SimpleNamespace(received=[], broken=False)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            broken = hook.broken
            if not broken:
                hook.received.append((self.path, body))
            self.send_response(500 if broken else 200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        hook.url = f"json://127.0.0.1:{server.server_port}"
        try:
            yield hook
        finally:
            server.shutdown()


@contextmanager
def mailbox():
    box = SimpleNamespace(received=[])

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            box.received.append(
                email.message_from_bytes(envelope.content, policy=email.policy.default)
            )
            return "250 OK"

    server = Controller(
        Handler(), "127.0.0.1", free_port(), server_hostname="test", ready_timeout=30
    )
    server.start()
    box.url = f"mailto://127.0.0.1:{server.port}?from=ward@example.org&to=nurse@example.org"
    try:
        yield box
    finally:
        server.stop()
