"""Runs the scripts that it is given, and saves their pictures in place of showing them."""

import runpy
import sys
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

plt.switch_backend("Agg")
for script in map(Path, sys.argv[1:]):
    with mock.patch.object(plt, "show"):
        runpy.run_path(script)
    picture = script.parent / "output" / f"{script.stem}.png"
    picture.parent.mkdir(exist_ok=True)
    plt.savefig(picture, dpi=110)
    plt.close()
    print(f"Picture: {picture}")
