"""Serving the page, to this computer only. Bokeh's scripts come from its installed package."""

import asyncio
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from mastereq.errors import InputError
from mastereq.explore.answers import Request
from mastereq.explore.page import Page

_LOOPBACK = "127.0.0.1"


async def serve(request: Request, source: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve until cancelled. `ready` gets the page's address; port 0 is any free one."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise InputError(f"--port: cannot listen on {port} ({error.strerror})") from None
    port, pages = sockets[0].getsockname()[1], set[Page]()

    def open_page(document: Document) -> None:
        pages.add(page := Page(document, request, source))
        document.on_session_destroyed(lambda _context: pages.discard(page))

    application = BokehTornado(
        Application(FunctionHandler(open_page)),
        extra_websocket_origins=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
    )
    http = HTTPServer(application)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    ready(f"http://{_LOOPBACK}:{port}/")
    try:
        await asyncio.Event().wait()
    finally:
        http.stop()
        for page in pages:
            page.newest.ask(None)
