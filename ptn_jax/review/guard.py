"""This module lets only our own page talk to the server, on this machine and with the token."""

import re
import secrets
import urllib.parse

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port is allowed, for SSH tunnels. Any other name could be a site that points its DNS here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The guard refuses every request that lacks the token, or that comes from another site.

    The token is in the query of the page's address, and starts every other path.
    """

    def __init__(self, app: ASGIApp, token: str, ticket: str | None = None) -> None:
        """Guard an app. A `ticket` can be exchanged for the token once.

        The browser is started with the ticket, since other users can read a command line.
        """
        self._app, self._token, self._ticket = app, token.encode(), ticket

    def _redeems_ticket(self, scope: Scope) -> bool:
        host = Headers(scope=scope).get("host", "")
        wanted, offered = f"ticket={self._ticket}".encode(), scope["query_string"]
        if self._ticket and _OWN_HOST.fullmatch(host) and secrets.compare_digest(offered, wanted):
            self._ticket = None
            return True
        return False

    def _refusal(self, scope: Scope) -> str | None:
        """Return why a request is refused, or None if it is allowed."""
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        if not _OWN_HOST.fullmatch(host):
            return "Only 127.0.0.1 and localhost are served."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "Requests from other pages are refused."
        query = urllib.parse.parse_qs(scope["query_string"].decode("latin-1"))
        offered = scope["path"].partition("/")[2].partition("/")[0] or query.get("token", [""])[0]
        if not secrets.compare_digest(offered.encode(errors="replace"), self._token):
            return "Open the whole address that `ptn review` printed, with its token."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        if self._redeems_ticket(scope):
            app = RedirectResponse(f"/?token={self._token.decode()}")
        await app(scope, receive, send_with_headers)
