"""Runs the code in the README and the docs.

Each page runs from top to bottom in a folder of its own, which holds a copy of `examples/`. Its `python`
blocks share their variables. Of its `sh` blocks, those lines run that work on a table.
To leave a block out, put the line `<!-- not run -->` above it.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run\b[^\n]*-->\s*)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(
    r"^(?:pip install \S+ && )?falcon-x ((?:forecast|backtest|anomalies|score|fill) .*)", re.MULTILINE
)


def steps(page):
    """The page's code, as (language, code). Python is padded so that a traceback gives the page's lines."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        skipped, language, code = block.groups()
        if not skipped and language == "python":
            yield language, "\n" * text.count("\n", 0, block.start(3)) + code
        elif not skipped and language in ("sh", "bash"):
            yield from (("sh", line) for line in COMMAND.findall(code.replace("\\\n", " ")))


@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    variables = {"__name__": "__main__"}
    for language, code in steps(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), variables)
        else:
            assert main(shlex.split(code, comments=True)) == 0, f"{code}: {capsys.readouterr().err}"


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8"))
    assert set(linked) == {page.name for page in PAGES[1:]}


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?:::: falcon_x_hf|`fx)\.(\w+)", text)) == set(fx.__all__)


def test_only_marked_blocks_are_left_out(tmp_path):
    page = tmp_path / "page.md"
    blocks = [
        "<!-- not run -->\n```python\na\n```",
        "```python\nb\n```",
        "```sh\nls\nfalcon-x forecast c\n```",
    ]
    page.write_text("\n\n".join(blocks))
    assert [code.strip() for _, code in steps(page)] == ["b", "forecast c"]


def test_users_of_several_processes_are_told_to_spawn_them():
    assert 'get_context("spawn")' in (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
