"""Every snippet of the README, the docs and the docstrings runs, and prints what it says."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import bregman_ab as ab
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "benches/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(ab.__path__, "bregman_ab.")]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_snippets(page, capsys):
    """The snippets of a page share their names. A comment after a print is its output."""
    names = {}
    for snippet in blocks(page, "python"):
        exec(compile(snippet, page.name, "exec"), names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", snippet)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    module = importlib.import_module(name)
    # Public classes name the package as their module, so doctest would pass over them.
    classes = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and ">>>" in (value.__doc__ or "")
    ]
    module.__test__ = {
        value.__name__: value.__doc__
        for value in classes
        if f"class {value.__name__}" in Path(module.__file__).read_text("latin-1")
    }
    assert doctest.testmod(module).failed == 0


def test_rust_snippets_are_the_crates_own_tested_ones():
    tested = (ROOT / "rust/core/src/lib.rs").read_text("utf-8")
    snippets = [snippet for page in PAGES for snippet in blocks(page, "rust")]
    assert snippets
    for line in "".join(snippets).splitlines():
        assert f"//! {line}".strip() in tested


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_the_reference_lists_every_public_name():
    module, listed = None, set()
    for line in (ROOT / "docs/reference/index.rst").read_text("utf-8").splitlines():
        if found := re.fullmatch(r"\.\. \w*module:: (.*)", line):
            module = found[1]
        elif re.fullmatch(r"   [\w.]+", line):
            listed.add(f"{module}.{line.strip()}")
    modules = ab, ab.channels, ab.quantum, ab.compat, ab.compat.dit, ab.compat.komm, ab.compat.pot
    assert listed == {
        f"{module.__name__}.{name}"
        for module in modules
        for name in module.__all__
        if callable(getattr(module, name))
    }
