"""Decides which requests reach the live view, and answers all but the websocket's."""

import hmac
import re
import secrets
from http import HTTPStatus

from websockets.datastructures import Headers
from websockets.http11 import Request, Response

_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")
"""Any port will do, as the near end of an SSH tunnel may have another."""
_NOTHING_POLICY = "default-src 'none'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
_PAGE_POLICY = (
    f"{_NOTHING_POLICY}; script-src 'unsafe-inline' 'wasm-unsafe-eval'; worker-src blob:; "
    "style-src 'unsafe-inline'; img-src data: blob:; font-src data:; connect-src data: blob: ws://{host}"
)
"""The browser itself then keeps the page off the network, but for its own websocket."""


class Guard:
    def __init__(self, page: bytes) -> None:
        self.token = secrets.token_urlsafe(24)
        self._page = page

    def answer(self, request: Request) -> Response | None:
        """None lets a websocket through."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        upgrades = "Upgrade" in request.headers
        if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
            return _refusal("The live view answers only to 127.0.0.1 and localhost.")
        # A browser names no origin when it opens a page, and always names one for a websocket.
        if (origins or upgrades) and origins != [f"http://{hosts[0]}"]:
            return _refusal("The live view answers only to its own page.")
        if not self._has_token(request.path):
            return _refusal("Open the whole address that safe-ogd printed. Each flight has a new one.")
        if upgrades:
            return None
        return _response(HTTPStatus.OK, "text/html", self._page, _PAGE_POLICY.format(host=hosts[0]))

    def _has_token(self, target: str) -> bool:
        """It is the whole path, from which viser's page also makes the address of its websocket."""
        path = target.partition("?")[0].removesuffix("/")
        return hmac.compare_digest(path.encode(errors="replace"), f"/{self.token}".encode())


def _refusal(text: str) -> Response:
    return _response(HTTPStatus.FORBIDDEN, "text/plain", f"{text}\n".encode(), _NOTHING_POLICY)


def _response(status: HTTPStatus, kind: str, body: bytes, policy: str) -> Response:
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Content-Security-Policy": policy,
        "X-Frame-Options": "DENY",
        "X-Content-Type-Options": "nosniff",
        "Cross-Origin-Opener-Policy": "same-origin",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-store",
        "Connection": "close",
    }
    return Response(status.value, status.phrase, Headers(headers), body)
