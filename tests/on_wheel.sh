#!/usr/bin/env bash
# Installs the wheel in dist into the current Python, and runs the tests that need no other solver.
set -euo pipefail
cd "$(dirname "$0")/.."
python -m pip install -q 'pip>=25.1'
python -m pip install -q --group wheel dist/*.whl
python tests/main_job.py
python -m pytest -q tests/test_{bands,bottleneck,channels,curves,free_points,input,key_rate,labels}.py \
    tests/test_{method_table,points,rate_distortion,stored,stress,theorems}.py
