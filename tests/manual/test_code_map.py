"""The manual's map of the core is true."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CORE = ROOT / "rust/core/src"
LAYERS = ["kernels", "geometry", "solver", "problems"]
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


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_no_layer_imports_from_one_above_it(layer):
    above = re.compile(rf"crate::({'|'.join(LAYERS[LAYERS.index(layer) + 1 :])})\b")
    sources = [path for path in (CORE / layer).rglob("*.rs") if path.stem != "tests"]
    assert sources
    assert not [path for path in sources if above.search(path.read_text("utf-8"))]
