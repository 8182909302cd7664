"""Keeps other sites' pages, and other machines without the token, away from the dashboard."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from aiohttp import web


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def token_for(host: str) -> str | None:
    return None if is_loopback(host) else secrets.token_urlsafe(24)


def check_request(request: web.Request, token: str | None) -> None:
    """Raise the refusal, if there is one."""
    if token is not None:
        _check_token(request, token)
    elif not is_loopback(_host_name(request)):
        # A site can point its own name at 127.0.0.1, but its name stays in this header.
        raise web.HTTPForbidden(text="open the dashboard as 127.0.0.1 or localhost")
    own = (f"http://{request.host}", f"https://{request.host}")
    from_elsewhere = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    # A link to the page may be anywhere: its site cannot read the page, nor frame it.
    if request.headers.get("Origin", own[0]) not in own or (from_elsewhere and request.path != "/"):
        raise web.HTTPForbidden(text="another site's page may not call the dashboard")
    # No page can send JSON to another site without asking first, and we never agree.
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send the header Content-Type: application/json")


def _check_token(request: web.Request, token: str) -> None:
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    given = bearer or request.query.get("token", "")
    if not (given.isascii() and secrets.compare_digest(given, token)):
        raise web.HTTPUnauthorized(
            text="this needs the token in the address that swaptwin printed",
            headers={"WWW-Authenticate": "Bearer"},
        )


def _host_name(request: web.Request) -> str:
    try:
        return urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return ""
