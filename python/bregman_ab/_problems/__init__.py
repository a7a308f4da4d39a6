"""One thin front door for each problem, named as in the core."""
