"""The manual's examples, run as a reader would run them."""

import doctest
import re
import shlex
import shutil

import pytest
from support import EXAMPLES, ROOT

from rpgt import limits
from rpgt.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text("utf-8") for page in PAGES}
WITH_EXAMPLES = [page for page in PAGES if re.search("```(console|pycon)", TEXTS[page])]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples(page, cli, tmp_path, monkeypatch):
    """A block that starts with `# name` is a file. Output is quoted in part, with ... for gaps."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", TEXTS[page], re.DOTALL):
        if kind in ("toml", "csv", "prism"):
            (tmp_path / re.match(r"(?:#|//) ([\w.-]+)", block)[1]).write_text(block, "utf-8")
        for command, shown in re.findall(r"^\$ rpgt (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE):
            outcome = cli(*shlex.split(command))
            assert outcome.status == command.startswith("audit"), outcome.err
            parts = (re.escape(part.strip("\n")) for part in shown.split("..."))
            assert re.search(".*".join(parts), outcome.out, re.DOTALL), outcome.out
    assert not doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", TEXTS.get(target, ""), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_waterworks_is_shown_as_it_is():
    assert (EXAMPLES / "waterworks.csv").read_text("utf-8") in TEXTS[ROOT / "docs" / "units.md"]


def test_every_option_is_in_the_manual(cli):
    manual = TEXTS[ROOT / "docs" / "commands.md"]
    for command in app.registered_commands:
        text = cli(command.name or command.callback.__name__.replace("_", "-"), "--help").out
        for spellings in re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)", text, re.MULTILINE):
            assert any(spelling in manual for spelling in spellings.split(", ")), spellings


def test_the_stated_limits_are_the_real_ones():
    manual = TEXTS[ROOT / "docs" / "limits.md"]
    for name, value in vars(limits).items():
        if name.isupper():
            stated = f"{value // 10**6} MB" if name.endswith("BYTES") else f"{value:,}"
            assert f"| {stated} " in manual, name


def test_the_architecture_names_real_files():
    files = {path.as_posix() for path in ROOT.glob("[rt]*/**/*.py")}
    for name in re.findall(r"`([a-z_/]+\.py)`", TEXTS[ROOT / "docs" / "architecture.md"]):
        assert any(file.endswith(f"/{name}") for file in files), name
