"""What all solvers share: results, executors, threads, signals and memory."""
