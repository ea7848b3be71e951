"""The server: one page and its socket, for this machine and for whoever has the address."""

from __future__ import annotations

import asyncio
import json
import secrets
import socket
import threading
from contextlib import suppress
from typing import Any

from tornado import httpserver, ioloop, netutil, web, websocket

from epizoo.errors import InputError
from epizoo.explorer.desk import Desk, Visit
from epizoo.explorer.messages import Message, Request
from epizoo.report.page import render_explorer
from epizoo.spelling import spelt

_HOST = "127.0.0.1"
_LOOK_EVERY_MS = 100
# Far more than a page with every slider moved.
_LONGEST_REQUEST = 4_000_000
# The code by which a socket closes on a message that makes no sense (RFC 6455).
_NONSENSE = 1007


def listening(port: int | None) -> socket.socket:
    """On any free port, if none is given."""
    if port is not None and (isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16):
        raise InputError(f"{spelt('port')} must be a whole number from 0 to {2**16 - 1}, not {port!r}")
    try:
        (bound,) = netutil.bind_sockets(port or 0, _HOST, socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"{spelt('port', port)} cannot be used: {error.strerror}. Without it, a free port is taken"
        ) from None
    return bound


class Server:
    """It serves from a thread of its own, until it is closed."""

    def __init__(self, bound: socket.socket, desk: Desk) -> None:
        self.desk, self.token = desk, secrets.token_urlsafe(24)
        self.host = f"{_HOST}:{bound.getsockname()[1]}"
        self.address = f"http://{self.host}/?token={self.token}"
        self.page = render_explorer(f"ws://{self.host}")
        self.sockets: set[_Socket] = set()
        self.closed = threading.Event()
        self._ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(bound)), daemon=True)
        self._thread.start()
        self._ready.wait()

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()
            self.desk.close()

    async def _serve(self, bound: socket.socket) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        self._ready.set()
        application = web.Application(
            [("/", _Page), ("/socket", _Socket)],
            default_handler_class=_Nothing,
            server=self,
            websocket_max_message_size=_LONGEST_REQUEST,
            log_function=lambda _: None,  # A log would hold the token.
        )
        server = httpserver.HTTPServer(application, max_body_size=_LONGEST_REQUEST)
        server.add_socket(bound)
        ioloop.PeriodicCallback(self.desk.look_at_files, _LOOK_EVERY_MS).start()
        await self._stop.wait()
        server.stop()
        for each in list(self.sockets):
            each.hang_up()
        await server.close_all_connections()


class _Guarded(web.RequestHandler):
    """Any site that the user visits can send requests here, and by DNS rebinding could read the answers."""

    @property
    def server(self) -> Server:
        return self.settings["server"]

    def prepare(self) -> None:
        headers, own = self.request.headers, self.server
        token = self.request.query_arguments.get("token", [b""])[0]
        is_ours = headers.get("Host") == own.host and headers.get("Origin") in (None, f"http://{own.host}")
        if not (is_ours and secrets.compare_digest(token, own.token.encode())):
            raise web.HTTPError(403)

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("X-Frame-Options", "DENY")

    def write_error(self, status_code: int, **_: Any) -> None:
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the address that epizoo printed, in full.\n")


class _Nothing(_Guarded):
    def get(self) -> None:
        raise web.HTTPError(404)


class _Page(_Guarded):
    def get(self) -> None:
        self.finish(self.server.page)


class _Socket(_Guarded, websocket.WebSocketHandler):
    def open(self, *_: str, **__: str) -> None:
        loop = asyncio.get_running_loop()

        def send(message: Message) -> None:
            with suppress(RuntimeError):  # The server has closed.
                loop.call_soon_threadsafe(self._write, json.dumps(message, allow_nan=False))

        self.set_nodelay(True)
        self._visit = Visit(send)
        self.server.sockets.add(self)

    def on_message(self, message: str | bytes) -> None:
        if request := Request.read(message):
            self.server.desk.ask(self._visit, request)
        else:
            self.close(_NONSENSE)

    def on_close(self) -> None:
        if self in self.server.sockets:
            self.server.sockets.remove(self)
            self.server.desk.leave(self._visit)

    def hang_up(self) -> None:
        """At once, since the loop will not last until the page replies."""
        stream = self.ws_connection and self.ws_connection.stream
        self.close()
        if stream:
            stream.close()

    def _write(self, text: str) -> None:
        with suppress(websocket.WebSocketClosedError):
            # A page that closes meanwhile is no fault.
            self.write_message(text).add_done_callback(lambda sent: sent.cancelled() or sent.exception())
