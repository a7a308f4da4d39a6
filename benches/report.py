"""Writes the figures of the last ``make bench`` into the pages, between their markers."""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
RECORD = ROOT / ".benchmarks" / "record.json"
# The README's rows: what users bring, and the start of the name of each run of it.
WORKLOADS = {
    "Rate-distortion of a photograph": "Rate-distortion, photograph",
    "Rate-distortion on a grid in the plane": "Rate-distortion, Gaussian on",
    "Capacity of the deletion channel, from its products": "Capacity, deletion channel on 14",
    "Empirical Bayes, up to a million rows": "Mixture proportions",
    "A mixture in the plane, from its products": "Mixture on a",
    "A table under all pair margins": "Table",
    "Entropy balancing": "Survey weights",
    "Entropic transport": "Transport",
    "Bottleneck curve of colour naming": "Colour naming",
    "State tomography": "Tomography",
    "Key rate of a four-signal protocol": "Key rate",
    "Unique information": "Unique information",
}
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


def comparisons(rows):
    return table(
        ["Work", "Beside"],
        ["Ours", "Theirs", "Ratio", "Our error", "Their error"],
        (
            [
                row["work"],
                row["peer"],
                duration(row["ours"]),
                duration(row["theirs"]),
                rounded(ratio(row)),
                *(
                    "" if error is None else f"{error:.0e}" if error else "0"
                    for error in row["errors"]
                ),
            ]
            for row in rows
        ),
    )


def headline(rows):
    """Return each workload's range of ratios, with every run beside its fastest peer."""
    lines = []
    for name, start in WORKLOADS.items():
        own = sorted((row for row in rows if row["work"].startswith(start)), key=ratio)
        strongest = {row["work"]: row for row in reversed(own)}.values()
        ends = [rounded(end(map(ratio, strongest))) for end in (min, max)] if own else ["not run"]
        peers = sorted({row["peer"].split(",")[0] for row in strongest})
        lines.append([name, ", ".join(peers), " to ".join(dict.fromkeys(ends))])
    return table(["Work", "Strongest peer"], ["Times faster"], lines)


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
        "peers": comparisons(sorted(of("peer"), key=lambda row: row["work"].split(",")[0].lower())),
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
