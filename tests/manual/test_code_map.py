"""The manual's map of the core is true."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CORE = ROOT / "rust/core/src"
# From the bottom up. The files at the top of the crate hold what all of them use.
LAYERS = ["runtime", "simd", "linalg", "maps", "geometry", "solver", "problems"]
ROWS = [
    line.split("|")[1:-1]
    for line in (ROOT / "docs/methods.md").read_text("utf-8").splitlines()
    if line.endswith(".rs` |")
]


@pytest.mark.parametrize(("_", "code", "file"), ROWS, ids=[row[1].split("`")[1] for row in ROWS])
def test_each_step_of_the_paper_is_where_the_manual_says(_, code, file):
    source = (CORE / file.strip(" `")).read_text("utf-8")
    for name in "::".join(re.findall(r"`([\w:]+)`", code)).split("::"):
        assert re.search(rf"\b(fn|struct|trait) {name}\b", source), name


def module_of(path):
    parts = path.relative_to(CORE).with_suffix("").parts
    return parts[:-1] if parts[-1] == "mod" else parts


def code_of(path):
    """Without comments and tests."""
    text = path.read_text("utf-8").partition("#[cfg(test)]\nmod tests {")[0]
    return re.sub(r"//.*|#\[cfg\(test\)\]\n.*", "", text)


SOURCES = {
    module_of(path): code_of(path)
    for path in CORE.rglob("*.rs")
    if not {"lib", "tests", "testing"} & set(module_of(path))
}
FOLDERS = sorted(
    [CORE, *(CORE.joinpath(*module) for module in SOURCES if CORE.joinpath(*module).is_dir())]
)


def paths_named_in(module):
    """Yield the absolute path of each item of the crate that the module names."""
    named = r"\b((?:crate|self|super)(?:::\w+)*)::(\w+|\{[^}]*\})"
    for start, last in re.findall(named, SOURCES[module]):
        path = list(module)
        for part in start.split("::"):
            path = {"crate": [], "self": path, "super": path[:-1]}.get(part, [*path, part])
        yield from ((*path, name) for name in re.findall(r"\w+", last))


def test_no_layer_imports_from_one_above_it():
    def height(path):
        return LAYERS.index(path[0]) if path[0] in LAYERS else -1

    assert {module[0] for module in SOURCES if len(module) > 1} == set(LAYERS)
    upward = [(m, path) for m in SOURCES for path in paths_named_in(m) if height(path) > height(m)]
    assert upward == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: str(path.relative_to(CORE)))
def test_the_members_of_a_folder_import_each_other_without_a_circle(folder):
    here = folder.relative_to(CORE).parts
    depth = len(here)
    inside = [module for module in SOURCES if module[:depth] == here and len(module) > depth]
    imports = {module[depth]: set() for module in inside}
    # A member may reach another through a name that the folder's own file imports from that one.
    passed_on = {
        path[-1]: path[depth]
        for path in (paths_named_in(here) if here else ())
        if path[:-2][:depth] == here
    }
    for module in inside:
        named = {path[depth] for path in paths_named_in(module) if path[:-1][:depth] == here}
        named = {passed_on.get(name, name) for name in named}
        imports[module[depth]] |= named & (imports.keys() - {module[depth]})
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_has_more_than_twenty_files():
    assert [folder for folder in FOLDERS if len(list(folder.glob("*.rs"))) > 20] == []


def test_unsafe_code_stays_in_the_two_lowest_layers():
    unsafe = {module[0] for module, code in SOURCES.items() if re.search(r"\bunsafe\b", code)}
    assert unsafe == set(LAYERS[:2])
