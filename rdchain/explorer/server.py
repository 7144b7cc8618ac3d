"""The page, its socket and its downloads, for whoever has the token, on the loopback address alone."""

import asyncio
import contextlib
import hmac
import secrets
import socket
import tempfile
import threading
from importlib import resources
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.datastructures import Headers, QueryParams
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from rdchain.errors import InputError
from rdchain.explorer.board import Tab
from rdchain.explorer.messages import MOST_REQUEST_BYTES, BadRequestError, encoded, request_in
from rdchain.explorer.session import Session
from rdchain.explorer.worker import JobError

_LOOPBACK, _MOST_TABS = "127.0.0.1", 16
_KINDS = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'",
    ),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]
_REFUSED, _TRY_LATER = 1008, 1013


def listener_on(port: int) -> socket.socket:
    if not (isinstance(port, int) and 0 <= port < 2**16):
        raise InputError(f"the port is {port!r}; give a number up to 65535, or none for a free one")
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"port {port} cannot be used ({str(error.strerror).partition(' (')[0].lower()}); give another, "
            "or none for a free one"
        ) from None
    # Connections inherit this. Without it, a short message can wait 40 ms for the one before.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Guard:
    """The token is in the query of the page itself, and starts the path of all else.

    The check of Host stops a site whose name has been pointed at this machine. That of Origin stops the
    scripts of other pages.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {name + ("" if port == 80 else f":{port}") for name in (_LOOPBACK, "localhost")}

    def _refusal(self, scope: Scope) -> str | None:
        headers, path = Headers(scope=scope), scope["path"]
        if (host := headers.get("host", "").lower()) not in self._hosts:
            return "This host name is not served. Use the address that rdchain printed."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "Requests from other pages are not served."
        given = QueryParams(scope["query_string"]).get("token", "") if path == "/" else path[1:].split("/")[0]
        if not hmac.compare_digest(given.encode(errors="replace"), self._token):
            return "The token is missing or wrong. Use the whole address that rdchain printed."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (refusal := self._refusal(scope)) is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocket(scope, receive, send).close(_REFUSED)
        else:
            await PlainTextResponse(refusal, 403)(scope, receive, send)


class Server:
    """It serves from a thread of its own."""

    def __init__(self, session: Session, listener: socket.socket) -> None:
        self._session, self._token, port = session, secrets.token_hex(24), listener.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{port}/?token={self._token}"
        # A request picks among these, and so never names a path.
        folder = resources.files("rdchain.explorer") / "page"
        self._files = {one.name: one.read_bytes() for one in folder.iterdir() if one.is_file()}
        behind_token = [
            WebSocketRoute("/socket", self._talk),
            Route("/scenario.toml", self._scenario),
            Route("/run.nc", self._run),
            Route("/{name}", self._file),
        ]
        app = Starlette(routes=[Route("/", self._page), Mount(f"/{self._token}", routes=behind_token)])
        settings = uvicorn.Config(
            _Guard(app, port, self._token),
            loop="asyncio",
            http="h11",
            ws="websockets-sansio",
            ws_max_size=MOST_REQUEST_BYTES,
            ws_per_message_deflate=False,
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            proxy_headers=False,
            headers=_HEADERS,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = self._server.force_exit = True
        self._thread.join(0.5)

    async def _page(self, _: Request) -> Response:
        page = self._files["index.html"].replace(b"{token}", self._token.encode())
        return Response(page, media_type="text/html")

    async def _file(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in self._files or Path(name).suffix not in _KINDS:
            return PlainTextResponse("There is no such file.", 404)
        return Response(self._files[name], media_type=_KINDS[Path(name).suffix])

    async def _scenario(self, _: Request) -> Response:
        return Response(self._session.toml(), media_type="application/toml")

    async def _run(self, _: Request) -> Response:
        folder = tempfile.TemporaryDirectory(prefix="rdchain-", ignore_cleanup_errors=True)
        try:
            await asyncio.wrap_future(self._session.save(path := Path(folder.name, "run.nc")))
        except JobError as error:
            folder.cleanup()
            return PlainTextResponse(str(error), 409)
        kind = "application/x-netcdf"
        return FileResponse(path, media_type=kind, background=BackgroundTask(folder.cleanup))

    async def _talk(self, connection: WebSocket) -> None:
        await connection.accept()
        board, loop, woken = self._session.board, asyncio.get_running_loop(), asyncio.Event()
        if len(board.tabs) >= _MOST_TABS:
            await connection.close(_TRY_LATER, f"The page is open in {_MOST_TABS} tabs; close one.")
            return
        tab = board.join(lambda: loop.call_soon_threadsafe(woken.set))
        sending = asyncio.create_task(self._send(connection, tab, woken))
        try:
            while (message := await connection.receive())["type"] == "websocket.receive":
                self._session.take(tab, request_in(message.get("text")))
        except BadRequestError as error:
            await connection.close(_REFUSED, str(error))
        finally:
            sending.cancel()
            board.leave(tab)

    async def _send(self, connection: WebSocket, tab: Tab, woken: asyncio.Event) -> None:
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            await connection.send_bytes(encoded("hello", {"tab": tab.number, "limit": MOST_REQUEST_BYTES}))
            while True:
                woken.clear()
                if messages := self._session.board.take(tab):
                    await connection.send_bytes(messages)
                await woken.wait()
