import os
import subprocess
import sys

import bregman_ab as ab


def imported_with(name):
    script = "import bregman_ab as ab; print(ab.instruction_set())"
    environment = {**os.environ, "BREGMAN_AB_INSTRUCTION_SET": name}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_the_environment_chooses_the_set():
    for name in ("plain", ab.instruction_set()):
        assert imported_with(name).stdout.split()[0] == name


def test_a_set_that_the_processor_lacks_is_refused():
    assert 'is "mmx", but this processor has' in imported_with("mmx").stderr
