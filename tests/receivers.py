"""A webhook and a mail server on loopback, for notifications to reach."""

import email
import email.policy
import json
import socket
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def webhook():
    """Has `url` and `received` (path, JSON), and answers 500 while `broken`.

    It waits `delay_s` before it answers. `redirects` maps a path to a status and a location.
    """
    hook = SimpleNamespace(received=[], broken=False, delay_s=0, redirects={}, fetched=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            if self.path in hook.redirects:
                return self.answer(*hook.redirects[self.path])
            broken = hook.broken
            if not broken:
                hook.headers = self.headers
                hook.received.append((self.path, body))
            time.sleep(hook.delay_s)
            return self.answer(500 if broken else 200)

        def do_GET(self):
            hook.fetched.append(self.path)
            self.answer(200)

        def answer(self, status, location=None):
            self.send_response(status)
            if location:
                self.send_header("Location", location)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        hook.port = server.server_port
        hook.url = f"json://127.0.0.1:{server.server_port}"
        try:
            yield hook
        finally:
            server.shutdown()


@contextmanager
def hung_server():
    """Takes connections, keeps them in `held`, and never says a word."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        hung = SimpleNamespace(held=[], url=f"mailto://127.0.0.1:{port}?from=ward@example.org")

        def take():
            with suppress(OSError):
                while True:
                    hung.held.append(listener.accept()[0])

        taker = threading.Thread(target=take, daemon=True)
        taker.start()
        try:
            yield hung
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            taker.join()
            for connection in hung.held:
                connection.close()


@contextmanager
def mailbox(login=None):
    """Refuses the addresses in `unknown`. With a `login` (name, password), it asks for that."""
    box = SimpleNamespace(received=[], delivered_to=[], unknown=set())

    def check(_server, _session, _envelope, _mechanism, given):
        right = (given.login.decode(), given.password.decode()) == login
        return AuthResult(success=right, handled=False)

    class Handler:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address in box.unknown:
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            box.received.append(
                email.message_from_bytes(envelope.content, policy=email.policy.default)
            )
            box.delivered_to += envelope.rcpt_tos
            return "250 OK"

    asks = {"authenticator": check, "auth_required": True, "auth_require_tls": False}
    options = {"server_hostname": "test", "ready_timeout": 30} | (asks if login else {})
    server = Controller(Handler(), "127.0.0.1", free_port(), **options)
    box.port = server.port
    server.start()
    box.url = f"mailto://127.0.0.1:{server.port}?from=ward@example.org&to=nurse@example.org"
    try:
        yield box
    finally:
        server.stop()
