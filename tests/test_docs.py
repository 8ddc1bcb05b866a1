"""The docs' examples run, as do those of earlier releases, and links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TODAYS = {
    name: "\n".join(blocks)
    for name, page in PAGES.items()
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
}
RELEASED = {
    f"{path.parts[-3]}-{path.stem}": path.read_text("utf-8")
    for path in sorted(ROOT.glob("tests/release/*/examples/*.txt"))
}
# Where a page still begins with a release's code, running the page runs both.
EXAMPLES = TODAYS | {
    name: code
    for name, code in RELEASED.items()
    if not any(today.startswith(code) for today in TODAYS.values())
}


def test_the_examples_are_found():
    assert "api.md" in TODAYS and "v0_1-api" in RELEASED


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(EXAMPLES[name], name, "exec"), {})


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []
