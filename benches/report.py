"""Writes the figures of the last ``make bench`` into the pages, between their markers."""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
RECORD = ROOT / ".benchmarks" / "record.json"
# Each family of problems, and how the names of its runs start.
FAMILIES = {
    "Rate-distortion": ("Rate-distortion",),
    "Channel capacity": ("Capacity",),
    "Mixture proportions": ("Mixture",),
    "Information bottleneck": ("Bottleneck",),
    "Unique information": ("Unique information",),
    "Table fitting": ("Table",),
    "Survey weights": ("Survey weights",),
    "Entropic transport": ("Transport",),
    "General objectives and constraints": ("Minimum divergence", "Least I"),
    "Quantum capacities": ("cq capacity", "Assisted capacity", "Coherent information"),
    "Quantum rate-distortion": ("Quantum rate-distortion",),
    "Key rates": ("Key rate",),
    "State tomography": ("Tomography",),
}
# These are no families, and the README leaves them out.
OTHER_GROUPS = {"Under dit": ("dit's", "One call"), "The paper's iteration": ("Literal iteration",)}
# `auto` may take this many times as long as another method.
SLACK = 1.25


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{rounded(seconds / size, 3)} {unit}"


def rounded(number, digits=2):
    short = float(f"{number:.{digits}g}")
    return f"{short:,.0f}" if short >= 10 ** (digits - 1) else f"{short:#.{digits}g}"


def ratio(row):
    return row["theirs"] / row["ours"]


def table(words, numbers, rows):
    """Return a table in Markdown, whose columns of words come before those of numbers."""
    lines = [f"| {' | '.join(cells)} |" for cells in ([*words, *numbers], *rows)]
    lines.insert(1, "|" + "---|" * len(words) + "--:|" * len(numbers))
    return "\n".join(lines)


def cells(row):
    errors = ("" if error is None else f"{error:.0e}" if error else "0" for error in row["errors"])
    times = duration(row["ours"]), duration(row["theirs"]), rounded(ratio(row))
    return [row["work"], row["peer"], *times, *errors]


def comparisons(rows):
    numbers = ["Ours", "Theirs", "Ratio", "Our error", "Their error"]
    return table(["Work", "Beside"], numbers, map(cells, rows))


def by_work(rows, starts):
    """Return the rows of each work whose name starts so, the strongest peer's first."""
    works = dict.fromkeys(row["work"] for row in rows if row["work"].startswith(starts))
    return [
        sorted((row for row in rows if row["work"] == work), key=lambda row: row["theirs"])
        for work in works
    ]


def by_family(rows):
    """Return each work beside its strongest peer, with the ratios of the others."""
    lines = []
    for name, starts in (FAMILIES | OTHER_GROUPS).items():
        if works := by_work(rows, starts):
            lines.append([f"**{name}**", *[""] * 6])
        for strongest, *others in works:
            work, peer, ours, _, times, *errors = cells(strongest)
            weaker = "; ".join(f"{row['peer']} {rounded(ratio(row))}" for row in others)
            lines.append([work, peer, ours, times, *errors, weaker])
    numbers = ["Ours", "Ratio", "Our error", "Their error", "Other peers' ratios"]
    return table(["Work", "Strongest peer"], numbers, lines)


def headline(rows):
    """Return each family's range of ratios, with every work beside its strongest peer."""
    lines = []
    for name, starts in FAMILIES.items():
        if own := sorted((work[0] for work in by_work(rows, starts)), key=ratio):
            ends = dict.fromkeys(rounded(ratio(row)) for row in (own[0], own[-1]))
            lines.append([name, own[0]["peer"], " to ".join(ends)])
    return table(["Problem", "Strongest peer in the worst case"], ["Times faster"], lines)


def misses(rows):
    return table(
        ["Work", "Beside"],
        ["Target", "Share reached"],
        (
            [
                row["work"],
                row["peer"],
                rounded(row["target"]),
                f"{int(100 * ratio(row) / row['target'])}%",
            ]
            for row in rows
            if row["target"] and ratio(row) < row["target"]
        ),
    )


def alone(rows):
    lines = ([row["work"], duration(row["ours"]), f"{row['gap']:.0e}"] for row in rows)
    return table(["Work"], ["Time", "Gap"], lines)


def slow_choices(rows):
    slow = [
        [row["problem"], duration(row["seconds"]), rounded(row["over"], 3)]
        for row in rows
        if row["over"] > SLACK
    ]
    count = f"{len(rows) - len(slow)} of {len(rows)} problems are within {SLACK}."
    others = table(["Problem"], ["`auto`", "Over our best other method"], slow)
    return f"{count} The others:\n\n{others}" if slow else count


def growth(rows):
    return table(
        ["Problem"],
        ["Size", "Time", "Iterations", "Gap", "Extra memory", "In inputs"],
        (
            [
                row["problem"],
                row["size"],
                duration(row["seconds"]),
                str(row["iterations"]),
                f"{row['gap']:.0e}",
                f"{row['extra'] / 1e6:.1f} MB",
                f"{row['extra'] / row['given']:.2f}",
            ]
            for row in rows
        ),
    )


def cluster(rows):
    return table(
        ["Matrix"],
        ["On two workers", "In one process", "Ratio", "Iterations", "Gap", "Sent", "Caller's peak"],
        (
            [
                row["size"],
                duration(row["seconds"]),
                duration(row["alone"]),
                rounded(row["seconds"] / row["alone"]),
                str(row["iterations"]),
                f"{row['gap']:.0e}",
                f"{row['sent'] / row['iterations'] / 1e6:.1f} MB",
                f"{row['peak'] / 1e6:.0f} MB",
            ]
            for row in rows
        ),
    )


def tables(record):
    """Return every table by its marker's name. `record` has each benchmark's rows."""

    def of(*kinds):
        return [row for rows in record.values() for row in rows if row["kind"] in kinds]

    return {
        "headline": headline(of("peer")),
        "peers": by_family(of("peer")),
        "growth": growth(of("growth")),
        "cluster": cluster(of("cluster")),
        "yardsticks": comparisons(of("yardstick")),
        "alone": alone(of("alone")),
        "misses": misses(of("peer", "yardstick")),
        "choices": slow_choices(of("choice")),
    }


def filled(page, written):
    """Return the page with each table between its markers."""
    return re.sub(
        r"(<!-- make bench: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{written[found[2]]}\n\n{found[3]}",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    written = tables(json.loads(RECORD.read_text()))
    for name in ("README.md", "docs/benchmarks.md", "docs/backend.md", "benches/README.md"):
        (ROOT / name).write_text(filled((ROOT / name).read_text("utf-8"), written), "utf-8")
