"""Draws docs/ratios.png from the last ``make bench``."""

import json
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
PEERS = ("Clarabel", "dit", "embo", "QICS", "NumPy", "Numba", "mixsqp", "diluted", "reverse")

rows = json.loads((ROOT / ".benchmarks" / "ratios.json").read_text())
rows = sorted((row for row in rows if row["peer"].startswith(PEERS)), key=lambda row: row["ratio"])
figure, axes = plt.subplots(figsize=(9, 0.22 * len(rows) + 0.7), layout="constrained")
bars = axes.barh([f"{row['work']} / {row['peer']}" for row in rows], [row["ratio"] for row in rows])
axes.bar_label(
    bars,
    fmt=lambda ratio: f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}",
    padding=3,
    fontsize=8,
)
axes.set(
    xscale="log", xlabel="times faster than the peer", xlim=(0.5, 1e4), ylim=(-0.6, len(rows) - 0.4)
)
axes.tick_params(axis="y", labelsize=8)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(ROOT / "docs" / "ratios.png", dpi=100)
