"""Who may talk to the server: this machine's browser, from our own page, with the token."""

import re
import secrets
import urllib.parse

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, since an SSH tunnel may use another. A rebound DNS name would show here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is in the query of the page's address, and starts every other path."""

    def __init__(self, app: ASGIApp, token: str, ticket: str | None = None) -> None:
        """Take a `ticket` too, which leads to the token once. Others can read a command line."""
        self._app, self._token, self._ticket = app, token.encode(), ticket

    def _redeems_ticket(self, scope: Scope) -> bool:
        host = Headers(scope=scope).get("host", "")
        wanted, offered = f"ticket={self._ticket}".encode(), scope["query_string"]
        if self._ticket and _OWN_HOST.fullmatch(host) and secrets.compare_digest(offered, wanted):
            self._ticket = None
            return True
        return False

    def _refusal(self, scope: Scope) -> str | None:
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
