import json
import subprocess
import sys

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command in a scratch folder, which is also the test's, and gives its JSON."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        words = [sys.executable, "-m", "mynah", *line.split(), "--json"]
        return json.loads(subprocess.run(words, capture_output=True, timeout=120).stdout)

    return run
