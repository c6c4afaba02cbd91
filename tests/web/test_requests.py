"""The routes with the real worker: who is let in, bad requests, and sound ones."""

import io

import pytest
from serving import Page, mtsf, unit

from rpgt import limits
from rpgt.web import workspace

POSTS = ["edit", "undo", "redo", "start", "upload", "save", "ask", "download"]
GETS = ["/", "/static/main.js", "/api/state", "/api/results", "/nowhere"]


@pytest.fixture(scope="module")
def page(one_worker):
    page = Page()
    yield page
    page.workspace.close()


def statuses(client, **options):
    got = [client.get(path, **options) for path in GETS]
    return {each.status_code for each in got + [client.post(f"/api/{p}", **options) for p in POSTS]}


def test_every_route_needs_the_token(page):
    stranger = page.app.test_client()
    for token in ("", "λ", page.guard.token[:-1], page.guard.token + "x"):
        assert statuses(stranger, query_string={"token": token}) == {403}
    stranger.set_cookie("rpgt-8123", "wrong", domain="127.0.0.1")
    assert statuses(stranger) == {403}
    assert stranger.get("/").text.startswith("This page is only for the person who started it.")


@pytest.mark.parametrize(
    "headers",
    [{"Host": host} for host in ("other.test:8123", "127.0.0.1:8124", "127.0.0.1", "a b")]
    + [{"Origin": origin} for origin in ("null", "", "http://127.0.0.1:8124", "http://other.test")],
)
def test_another_host_or_origin_is_refused_even_with_the_token(page, headers):
    options = {"headers": headers, "query_string": {"token": page.guard.token}}
    assert statuses(page.client, **options) == {403}
    assert "Set-Cookie" not in page.client.get("/", **options).headers


@pytest.mark.parametrize("host", ["127.0.0.1:8123", "localhost:8123"])
def test_the_token_gives_the_page_and_a_cookie(page, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    got = page.app.test_client().get(f"/?token={page.guard.token}", headers=headers)
    assert (got.status_code, got.mimetype) == (200, "text/html")
    cookie = {f"rpgt-8123={page.guard.token}", "HttpOnly", "SameSite=Strict", "Path=/"}
    assert set(got.headers["Set-Cookie"].split("; ")) == cookie


@pytest.mark.parametrize("path", GETS)
def test_every_answer_has_the_headers(page, path):
    for client in (page.client, page.app.test_client()):
        headers = client.get(path).headers
        assert headers["Cache-Control"] == "no-store"
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert headers["Referrer-Policy"] == "no-referrer"
        policy = headers["Content-Security-Policy"]
        assert "default-src 'self';" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


def test_only_the_pages_own_files_are_served(page):
    assert page.client.get("/static/main.js").mimetype == "text/javascript"
    for name in ("../app.py", "..%2Fapp.py", "..\\app.py", "%00", "none.js"):
        assert page.client.get(f"/static/{name}").status_code == 404


def editing(edit):
    return "edit", f'{{"revision": 1, "edits": [{edit}]}}'


@pytest.mark.parametrize(
    ("action", "body"),
    [
        *(("undo", body) for body in ("{", "[]", "null", b"\xff", '{"a": NaN}')),
        pytest.param("undo", "[" * 100_000, id="deep"),
        ("edit", "{}"),
        ("edit", '{"revision": true, "edits": []}'),
        ("edit", '{"revision": 1, "edits": [], "merge": 3}'),
        editing("3"),
        editing('{"op": []}'),
        editing('{"op": "text"}'),
        editing('{"op": "text", "value": "\\ud800"}'),
        editing('{"op": "add", "table": "states", "cells": {"name": 1}}'),
        editing('{"op": "move", "positions": {"a": [1e999, 0]}}'),
        editing('{"op": "move", "positions": {"a": [1]}}'),
        ("start", '{"example": "../examples/cold-standby"}'),
        ("start", '{"example": {}}'),
        ("ask", '{"revision": 1, "question": {"kind": "why"}}'),
        ("ask", '{"revision": 1, "question": {"kind": "curve", "parameter": []}}'),
        ("download", '{"what": "../model", "suffix": "toml"}'),
        ("download", '{"what": "model", "suffix": "docx"}'),
        ("download", '{"what": "plot", "suffix": "png", "question": 3}'),
    ],
)
def test_a_malformed_request_gets_400(page, action, body):
    got = page.client.post(f"/api/{action}", data=body, content_type="application/json")
    assert (got.status_code, list(got.json)) == (400, ["error"])


def test_a_body_is_limited_as_a_file_is(page):
    data = b"#" * (limits.FILE_BYTES + 2)
    unstated = {
        "input_stream": io.BytesIO(data),
        "headers": {"Transfer-Encoding": "chunked"},
        "environ_overrides": {"wsgi.input_terminated": True},
    }
    for options in ({"data": data}, {"data": data[1:]}, unstated):
        got = page.client.post("/api/upload?name=m.toml", **options)
        assert got.status_code == 413 and "20 MB" in got.json["error"]


def test_a_refused_or_late_edit_changes_nothing(page):
    state = page.type(unit(0.5))
    title = {"op": "title", "value": "Pump"}
    assert page.edit(title, {"op": "initial", "value": "none"}).status_code == 422
    assert page.edit({"op": "text", "value": "a\0"}).status_code == 422
    late = page.post("edit", revision=state["revision"] - 1, edits=[title])
    assert (late.status_code, late.json["state"], page.state) == (409, state, state)


def test_a_fault_leaves_the_last_numbers_with_their_old_revision(page):
    good = page.type(unit(0.25))["revision"]
    assert mtsf(page.results()) == 4
    bad = page.type(unit(0.25).replace('"mu" }', '"mu +" }'))["revision"]
    results = page.results()
    assert (results["revision"], results["faults_revision"]) == (bad, bad)
    assert results["parts"]["numbers"]["revision"] == good
    assert 'cannot read "mu +"' in results["faults"][0]["message"]


def test_an_upload_is_solved_asked_about_and_undone(page):
    before = page.type(unit(0.1))["text"]
    data = f"# café\n{unit(0.2)}".encode("cp1252")
    state = page.client.post("/api/upload?name=../../pump.toml", data=data).json
    assert (state["name"], state["text"][:6], state["has_file"]) == ("pump.toml", "# café", False)
    results = page.results()
    assert mtsf(results) == 5
    assert results["warnings"][0]["message"].endswith("save it as UTF-8.")
    question = {"kind": "curve", "parameter": "lambda"}
    curve = page.post("ask", revision=state["revision"], question=question).json["data"]
    series = next(each for each in curve["series"] if each["name"] == "mtsf")
    assert series["y"] == pytest.approx([1 / x for x in curve["x"]])
    assert page.client.post("/api/upload?name=a.xlsx", data=b"junk").status_code == 422
    assert page.post("undo").json["text"] == before


def test_the_doubts_of_an_uploaded_table_are_shown(page):
    data = "from,to,rate,status\nrodé,out,2,up\nout,rodé,1,failed\n".encode("cp1252")
    assert "rodé" in page.client.post("/api/upload?name=a.csv", data=data).json["text"]
    (warning,) = page.results()["warnings"]
    assert "cp1252" in warning["message"] and warning["message"].endswith("save it as UTF-8.")


def test_a_table_is_downloaded(page):
    page.type(unit(0.125))
    got = page.post("download", what="table", suffix="csv")
    assert got.headers["Content-Disposition"].startswith("attachment") and "mtsf,8" in got.text


def test_the_text_still_comes_if_its_outline_fails(page, monkeypatch):
    monkeypatch.setattr(workspace, "outline", lambda text: 1 / 0)
    state = page.type("# odd")
    assert (state["text"], state["outline"]) == ("# odd", None)
