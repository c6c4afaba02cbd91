"""The server's URLs: it checks the shape of each request, and gives each failure its status."""

import io
import json
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path

from flask import Flask, Response, abort, request, send_file
from werkzeug.exceptions import HTTPException

from rpgt import limits
from rpgt.errors import RpgtError, listed
from rpgt.formats.models import example_files
from rpgt.web import FORMATS
from rpgt.web.refusals import BadRequestError, ConflictError, OutdatedError, explained
from rpgt.web.results import Data
from rpgt.web.server import Guard
from rpgt.web.workspace import Workspace

Shape = tuple[str, Callable[[object], bool]]
"""What a value must be, in words and as a test."""
_TEXT: Shape = "text", lambda value: isinstance(value, str)
_WHOLE: Shape = "a whole number", lambda value: type(value) is int
_TRUTH: Shape = "true or false", lambda value: isinstance(value, bool)
_OBJECT: Shape = "an object", lambda value: isinstance(value, dict)
_OBJECTS: Shape = "a list of objects", lambda v: isinstance(v, list) and all(map(_OBJECT[1], v))
POLL_SECONDS = 20.0
STATIC = Path(__file__).parent / "static"
# Python would ask Windows' registry, which may call a script plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_STATUSES = ((BadRequestError, 400), (ConflictError, 409), (RpgtError, 422))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def _is_pair(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))


def _object_of(words: str, test: Callable[[object], bool]) -> Shape:
    return f"an object of {words}", lambda v: isinstance(v, dict) and all(map(test, v.values()))


def _optional(shape: Shape) -> Shape:
    return f"{shape[0]}, or null", lambda value: value is None or shape[1](value)


def _one_of(names: Collection[str]) -> Shape:
    return f"one of {listed(names)}", lambda value: isinstance(value, str) and value in names


_TIME: Shape = "a number or text", lambda value: isinstance(value, str) or _is_number(value)
_EDITS: dict[str, dict[str, Shape]] = {
    "text": {"value": _TEXT},
    "set": {"table": _TEXT, "row": _TEXT, "column": _TEXT, "value": _TEXT},
    "add": {"table": _TEXT, "cells": _object_of("texts", _TEXT[1])},
    "remove": {"table": _TEXT, "row": _TEXT},
    "move": {"positions": _object_of("pairs of numbers", _is_pair)},
    "title": {"value": _TEXT},
    "initial": {"value": _TEXT},
}
_QUESTION = {
    "kind": _one_of(("working", "routes", "curve")),
    "phase": _optional(_TEXT),
    "parameter": _optional(_TEXT),
    "time": _optional(_TRUTH),
    "until": _optional(_TIME),
}
_REQUESTS: dict[str, dict[str, Shape]] = {
    "edit": {"revision": _WHOLE, "edits": _OBJECTS, "merge": _optional(_TEXT)},
    "undo": {},
    "redo": {},
    "start": {"example": _optional(_one_of(example_files()))},
    "save": {},
    "ask": {"revision": _WHOLE, "question": _OBJECT},
}
"""The fields of each POST request. They are the arguments of the `Workspace` method of its name."""


def _parsed(data: bytes) -> Data:
    """Return a request's body as a JSON object. An empty body counts as an empty one."""
    try:
        body = json.loads(data or b"{}")
        # Python's reader lets through NaN, infinity and half a character, and no file holds these.
        json.dumps(body, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        raise BadRequestError("The request is not valid JSON. Reload the page.") from None
    if not isinstance(body, dict):
        raise BadRequestError("The request must be a JSON object. Reload the page.")
    return body


def _fields(body: Data, shapes: Mapping[str, Shape]) -> Data:
    """Return these fields of a request, once they and what they hold have the right shapes."""
    _check(body, shapes)
    fields = {key: body.get(key) for key in shapes}
    for edit in fields.get("edits") or ():
        _check(edit, {"op": _one_of(_EDITS)})
        _check(edit, _EDITS[edit["op"]])
    if (question := fields.get("question")) is not None:
        _check(question, _QUESTION)
    return fields


def _check(body: Data, shapes: Mapping[str, Shape]) -> None:
    for key, (words, fits) in shapes.items():
        if not fits(body.get(key)):
            raise BadRequestError(f'In the request, "{key}" must be {words}. Reload the page.')


def create_app(workspace: Workspace, guard: Guard) -> Flask:
    """Return the Flask application that serves a workspace to those whom the guard lets in."""
    app = Flask(__name__, static_folder=None)
    # One more, since a body of unstated length is truncated at the limit, and not refused.
    app.config["MAX_CONTENT_LENGTH"] = limits.FILE_BYTES + 1
    app.before_request(lambda: _refusal(guard))
    app.after_request(lambda response: guard.finished(request, response))
    app.register_error_handler(Exception, lambda error: _failure(error, workspace))
    app.add_url_rule("/", "page", lambda: _static("index.html"))
    app.add_url_rule("/static/<path:name>", "static", _static)
    app.add_url_rule("/api/state", "state", lambda: _json(workspace.state()))
    app.add_url_rule("/api/results", "results", lambda: _results(workspace))
    for name, shapes in _REQUESTS.items():
        app.post(f"/api/{name}", endpoint=name)(partial(_act, getattr(workspace, name), shapes))
    app.post("/api/upload", endpoint="upload")(partial(_upload, workspace))
    app.post("/api/download", endpoint="download")(partial(_download, workspace))
    return app


def _act(method: Callable[..., Data], shapes: Mapping[str, Shape]) -> Response:
    return _json(method(**_fields(_parsed(_body()), shapes)))


def _upload(workspace: Workspace) -> Response:
    return _json(workspace.upload(_body(), request.args.get("name", "")))


def _refusal(guard: Guard) -> Response | None:
    if (objection := guard.objection(request)) is None:
        return None
    if request.path.startswith("/api/"):
        return _json({"error": objection}, 403)
    return Response(objection, 403, mimetype="text/plain")


def _static(name: str) -> Response:
    files = {file.relative_to(STATIC).as_posix(): file for file in STATIC.rglob("*.*")}
    if name not in files:
        abort(404)
    return send_file(files[name], _TYPES.get(files[name].suffix), conditional=False)


def _results(workspace: Workspace) -> Response:
    after = request.args.get("after", type=int)
    if after is None and "after" in request.args:
        raise BadRequestError('In the request, "after" must be a whole number. Reload the page.')
    return _json(workspace.results.after(after, POLL_SECONDS))


def _download(workspace: Workspace) -> Response:
    body = _parsed(_body())
    fields = _fields(body, {"what": _one_of(FORMATS), "question": _optional(_OBJECT)})
    fields |= _fields(body, {"suffix": _one_of(FORMATS[fields["what"]])})
    name, data = workspace.download(**fields)
    return send_file(io.BytesIO(data), as_attachment=True, download_name=name)


def _body() -> bytes:
    data = request.get_data()
    if len(data) > limits.FILE_BYTES:
        abort(413)
    return data


def _json(data: Data, status: int = 200) -> Response:
    try:
        text = json.dumps(data, allow_nan=False)
    except ValueError:  # a browser would refuse the whole answer for one NaN
        text = json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None))
    return Response(text, status, mimetype="application/json")


def _failure(error: Exception, workspace: Workspace) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": _in_words(error)}, error.code or 400)
    status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)
    state = {"state": workspace.state()} if isinstance(error, OutdatedError) else {}
    return _json({"error": explained(error)} | state, status)


def _in_words(error: HTTPException) -> str:
    if error.code == 413:
        fault = f"It is larger than the limit of {limits.FILE_BYTES // 10**6} MB."
        return f"{fault} Give a large diagram as rules."
    return f"The request failed: {error.name.lower()}. Reload the page."
