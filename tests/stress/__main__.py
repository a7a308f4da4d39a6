import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from . import Tally, ordinary, run

if __name__ == "__main__":
    total, tally = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000, Tally()
    with ProcessPoolExecutor() as pool:
        for part in pool.map(run, (range(k, min(k + 500, total)) for k in range(0, total, 500))):
            tally += part
    for name, seed, trace in tally.faults[:10]:
        print(f"{name}, seed {seed}:\n{trace}")
    faults = Counter(fault[0] for fault in tally.faults)
    print("| Family | Convex problems | Faults | Solved |\n|---|--:|--:|--:|")
    for name, count in tally.convex.items():
        print(f"| {name} | {count} | {faults[name]} | {tally.share(name):.2%} |")
    print(f"{total} problems, {len(tally.faults)} faults")
    least = {kind.__name__: 0.999 for kind in ordinary.KINDS}
    is_short = any(tally.share(name) < least.get(name, 0.95) for name in tally.convex)
    sys.exit(bool(tally.faults) or is_short)
