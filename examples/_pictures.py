"""Where the examples put their pictures."""

from pathlib import Path

import matplotlib

matplotlib.use("Agg")


def save(figure, name):
    path = Path(__file__).parent / "output" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Picture: {path}")
