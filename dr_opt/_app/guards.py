"""What every request must pass, and the headers that every answer carries."""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

LOOPBACK = "127.0.0.1"
UPLOAD_LIMIT = 200_000_000
"""Bytes in a file: a year of minute data for about forty tags."""
REQUEST_LIMIT = 20_000_000
"""Bytes in any other request, of which the largest hold a grid."""

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(token: str, port: int) -> Middleware:
    """Refuse a request that is not from our own page.

    The token is the first part of every path, so no cookie is needed, which browsers would share
    with other ports. Host stops a name that was pointed at this computer, and Origin another site.
    """
    hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if host not in hosts:
            raise web.HTTPForbidden(text="The workbench answers only under its own address.")
        reads = request.method in ("GET", "HEAD")
        if origin != f"http://{host}" and not (reads and origin is None):
            raise web.HTTPForbidden(text="The workbench answers only its own page.")
        given = request.raw_path.lstrip("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="Open the link that dr-opt printed when it started.")
        return await handler(request)

    return check


def check_length(request: web.Request, limit: int) -> None:
    """Refuse a body that is too long, or does not say how long it is, before any of it is read."""
    if request.content_length is None or "Content-Encoding" in request.headers:
        raise web.HTTPLengthRequired(text="A request must state its length, and not be packed.")
    if request.content_length > limit:
        raise web.HTTPRequestEntityTooLarge(
            limit,
            request.content_length,
            text=f"That is over the limit of {limit / 1e6:g} MB. The command line takes more.",
        )


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    """Have the browser load nothing from elsewhere, and run no script but ours."""
    response.headers.update(_HEADERS)
