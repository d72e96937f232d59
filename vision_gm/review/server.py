"""Serves the review of one results folder to the user's own browser.

Retina images identify people, so the server listens on 127.0.0.1 alone. Every address begins with
a random token, which keeps out other users of the machine. Requests that name another host, or
that another site's page has made, are refused. No address is looked up as a path on the disk.
"""

import secrets
import socket
from typing import Any

from flask import Flask, Response, abort, redirect, request, send_file
from werkzeug.serving import WSGIRequestHandler, make_server

from vision_gm.errors import InputError
from vision_gm.review.session import Review

HOST = "127.0.0.1"
_HOST_NAMES = (HOST, "localhost")
_MAX_REQUEST = 1 << 20  # bytes
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; img-src 'self' data:; connect-src 'self'; style-src 'unsafe-inline'; "
        "script-src 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",  # No picture of a retina stays in the browser's cache on disk.
}


class ReviewServer:
    """A server that is listening when it is made, and answers from `serve` until `stop`.

    `url` is the page's address. `launch_url` leads there only once: it is given to the browser on
    a command line, which other users of the machine can read.
    """

    def __init__(self, review: Review, port: int = 0) -> None:
        token, ticket = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
        app = _make_app(review, token, ticket)
        try:
            listener = socket.create_server((HOST, port))
        except OSError as error:
            raise InputError(
                f"port {port} cannot be used ({error.strerror}); leave out --port for a free one"
            ) from None
        with listener:
            port = listener.getsockname()[1]
            self._server = make_server(
                HOST, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno()
            )
        self.url = f"http://{HOST}:{port}/{token}/"
        self.launch_url = f"http://{HOST}:{port}/{ticket}/"

    def serve(self) -> None:
        """Answer requests until `stop` is called or the user presses Ctrl-C."""
        self._server.serve_forever()

    def stop(self) -> None:
        """Make `serve` return. This must be called from another thread."""
        self._server.shutdown()


class _QuietHandler(WSGIRequestHandler):
    """Logs no requests, since their addresses hold the token."""

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Log nothing."""


def _make_app(review: Review, token: str, ticket: str) -> Flask:
    """Return the web application, whose addresses begin with the secret `token`.

    `ticket` is a second secret, whose address redirects to the page only once.
    """
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST
    unused_tickets = [ticket]

    @app.before_request
    def admit() -> Any:
        """Refuse a request that lacks the token, names another host, or comes from another site.

        The first request that has the ticket instead is redirected to the page.
        """
        if request.host.partition(":")[0] not in _HOST_NAMES:
            abort(403)
        if request.headers.get("Origin") not in (None, f"http://{request.host}"):
            abort(403)
        given = request.path.split("/")[1].encode()
        if unused_tickets and secrets.compare_digest(given, ticket.encode()):
            unused_tickets.clear()
            return redirect(f"/{token}/")
        if not secrets.compare_digest(given, token.encode()):
            abort(403, "Open the whole address that vision-gm review has printed.")
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        """Add the headers that keep other sites and the browser's cache from the response."""
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        """Answer with status 409 and, as JSON, the message of an error that the user can act on."""
        return {"error": str(error)}, 409

    @app.get(f"/{token}/")
    def page() -> bytes:
        """Answer with the HTML of the review."""
        return review.page().encode(errors="backslashreplace")

    @app.get(f"/{token}/full/<result>/<any(fixed, moving, warped):role>.jpg")
    def full_picture(result: str, role: str) -> Response:
        """Answer with a row's fixed, moving or warped image at full resolution."""
        return Response(review.full_picture(result, role), mimetype="image/jpeg")

    @app.get(f"/{token}/<path:name>")
    def result_file(name: str) -> Response:
        """Answer with one of the run's tables or previews, or with 404 for any other name."""
        return send_file(review.result_file(name) or abort(404))

    @app.post(f"/{token}/decision")
    def decision() -> dict[str, Any]:
        """Save the posted decision and comment, and answer with the rows that have changed."""
        return {"rows": review.decide(*_json_fields(result=str, decision=str, comment=str))}

    @app.post(f"/{token}/points")
    def points() -> dict[str, Any]:
        """Register a pair again from the posted points, and answer with the changed rows."""
        return {"rows": review.register_again(*_json_fields(result=str, points=list))}

    return app


def _json_fields(**types: type) -> list[Any]:
    """Return these fields of the request's JSON body, in the order given.

    Answer with status 400 if one is missing or is not of its given type.
    """
    body = request.get_json()
    if not isinstance(body, dict) or not all(isinstance(body.get(k), t) for k, t in types.items()):
        abort(400)
    return [body[name] for name in types]
