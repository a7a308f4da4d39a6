#!/usr/bin/env bash
# Installs the wheel, the sdist and the git URL, each into a new environment outside the checkout,
# and runs the main job there with the oldest and the newest NumPy. It builds twice from source.
# The wheel also gets the tests that the release workflow gives it.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
cd "$place"
cp "$checkout/tests/main_job.py" .
export CARGO_TARGET_DIR=$place/target

for package in "$checkout"/dist/*.whl "$checkout"/dist/*.tar.gz "git+file://$checkout"; do
    echo "== $package"
    "${PYTHON:-python3}" -m venv --clear env
    env/bin/pip install -q "$package"
    others=$(env/bin/pip freeze | grep -ivE '^(numpy|bregman.ab)' || true)
    [ -z "$others" ] || { echo "unexpected dependencies: $others"; exit 1; }
    env/bin/python main_job.py
    env/bin/pip install -q 'numpy==1.26.*'
    env/bin/python main_job.py
done

echo "== the wheel's tests"
"${PYTHON:-python3}" -m venv --clear env
PATH=$place/env/bin:$PATH "$checkout/tests/on_wheel.sh"
