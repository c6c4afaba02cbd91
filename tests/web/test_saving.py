import codecs

import pytest
from serving import Page

from rpgt.errors import ModelError


@pytest.fixture
def opened():
    pages = []

    def open_(path=None):
        pages.append(Page(path))
        return pages[-1]

    yield open_
    for page in pages:
        page.workspace.close()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"# a\n", "# λ\n# é\n".encode()),
        (b"# a\r\n", "# λ\r\n# é\r\n".encode()),
        (codecs.BOM_UTF8 + b"# a\r", "\ufeff# λ\r# é\r".encode()),
        ("\ufeff# a\r\n".encode("utf-16-be"), "\ufeff# λ\r\n# é\r\n".encode("utf-16-be")),
        ("# café\r\n".encode("cp1252"), "# λ\r\n# é\r\n".encode()),
    ],
)
def test_saving_keeps_the_mark_and_the_line_ends(opened, file, before, after):
    page = opened(path := file(before))
    assert page.state["text"] in ("# a\n", "# café\n")
    assert page.post("save").status_code == 200
    assert path.read_bytes() == before
    assert page.type("# λ\r\n# é\n")["unsaved"]
    assert not page.post("save").json["unsaved"]
    assert path.read_bytes() == after
    assert page.post("undo").json["unsaved"]
    assert page.post("save").status_code == 200
    assert list(path.parent.iterdir()) == [path]


def test_a_file_that_has_changed_is_never_overwritten(opened, file):
    page = opened(path := file("# a"))
    page.type("# mine")
    for theirs in ("# b", "# a and more", ""):
        path.write_text(theirs)
        refusal = page.post("save")
        assert (refusal.status_code, path.read_text()) == (409, theirs)
        assert "Download a copy" in refusal.json["error"]
    path.unlink()
    assert "moved or deleted" in page.post("save").json["error"]
    assert page.post("download", what="model", suffix="toml").text == "# mine"
    assert page.state["unsaved"]


def test_a_new_file_is_made_unless_one_has_appeared(opened, tmp_path):
    page = opened(path := tmp_path / "new.toml")
    assert page.type("# mine")["has_file"] and not path.exists()
    path.write_text("")
    assert page.post("save").status_code == 409
    path.unlink()
    assert page.post("save").status_code == 200
    assert path.read_text() == "# mine"


@pytest.mark.parametrize("name", ["none/new.toml", "new.csv"])
def test_a_file_that_could_not_be_made_is_refused_at_once(opened, tmp_path, name):
    with pytest.raises(ModelError, match="there is no"):
        opened(tmp_path / name)


def test_an_example_cannot_overwrite_the_file(opened, file):
    page = opened(path := file("# a"))
    page.type("# mine")
    state = page.post("start", example="cold-standby").json
    assert (state["has_file"], state["unsaved"]) == (False, False)
    assert (page.post("save").status_code, path.read_text()) == (422, "# a")
    state = page.post("undo").json
    assert (state["has_file"], state["unsaved"], state["name"]) == (True, True, "model.toml")
    assert not page.post("redo").json["has_file"]


def test_without_a_file_a_download_counts_as_saving(opened):
    page = opened()
    assert page.type("not even TOML")["unsaved"]
    copy = page.post("download", what="model", suffix="toml")
    assert copy.headers["Content-Disposition"] == "attachment; filename=model.toml"
    assert (copy.text, page.state["unsaved"]) == ("not even TOML", False)
    assert page.workspace.rescue() == []


def test_another_format_is_converted_and_never_written(opened, file):
    page = opened(file("from,to,rate,status\na,b,4,up\nb,a,1,failed\n", "plant.csv"))
    assert (page.state["name"], page.state["has_file"]) == ("plant.toml", False)
    assert page.state["outline"]["kind"] == "states"


def test_work_that_an_example_replaced_is_rescued_too_and_over_nothing(opened, file):
    page = opened(file("# a", "p.toml"))
    earlier = file("# earlier", "p-unsaved.toml")
    page.type("# mine")
    page.post("start", example="cold-standby")
    page.post("start", example=None)
    page.type("# new")
    rescued = {path.name: path.read_text() for path in page.workspace.rescue()}
    assert rescued == {"p-unsaved-2.toml": "# mine", "p-unsaved-3.toml": "# new"}
    assert earlier.read_text() == "# earlier"
