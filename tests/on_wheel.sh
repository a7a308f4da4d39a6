#!/usr/bin/env bash
# Installs the wheel in dist into the current Python, and runs the tests that need no other solver.
# Given a tag, it first checks that the tag names the wheel's version.
set -euo pipefail
cd "$(dirname "$0")/.."
python -m pip install -q 'pip>=25.1'
python -m pip install -q --group wheel dist/*.whl
version=v$(python -c 'import bregman_ab; print(bregman_ab.__version__, end="")')
if [[ ${1:-$version} != "$version" ]]; then
    echo "the tag is $1, but the wheel is $version" >&2
    exit 1
fi
python tests/main_job.py
python -m pytest -q tests --without-peers
