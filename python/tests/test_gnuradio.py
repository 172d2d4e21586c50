"""The GNU Radio blocks, under the real GNU Radio where the system has one."""

import os
import shutil
import subprocess
from pathlib import Path

import mynah
import pytest

EXAMPLE = Path(__file__).parents[2] / "flowgraphs" / "gnuradio" / "loopback.grc"
COMPILER = shutil.which("grcc")
pytestmark = pytest.mark.skipif(COMPILER is None, reason="GNU Radio is not installed")

TO_A_FILE = """
import mynah.gnuradio
from gnuradio import blocks, gr
graph = gr.top_block()
sender = mynah.gnuradio.Transmitter(efficiency=2, length=5000)
graph.connect(blocks.file_source(1, "sent.bin", True), sender, blocks.file_sink(8, "x.cf32"))
graph.run()
"""


@pytest.fixture
def with_gnuradio(command, tmp_path):
    """Runs a program, or with None GNU Radio's own Python, which gets Mynah and nothing else."""
    package = Path(mynah.__file__).parent
    (tmp_path / "path").mkdir()
    (tmp_path / "path" / "mynah").symlink_to(package)
    python = Path(COMPILER).read_text().splitlines()[0].removeprefix("#!").split()
    paths = {"PYTHONPATH": tmp_path / "path", "GRC_BLOCKS_PATH": package / "grc", "HOME": tmp_path}

    def run(program, *words):
        line = [*([program] if program else python), *words]
        subprocess.run(line, env=os.environ | paths, check=True, timeout=120)

    return run


def test_companions_example_carries_a_file(rng, with_gnuradio):
    data = rng.bytes(200_001)
    Path("sent.bin").write_bytes(data)
    with_gnuradio(COMPILER, "-o", ".", EXAMPLE)
    with_gnuradio(None, "mynah_loopback.py")
    assert Path("received.bin").read_bytes() == data


def test_rx_reads_what_the_block_sends(rng, command, with_gnuradio):
    data = rng.bytes(3000)
    Path("sent.bin").write_bytes(data)
    with_gnuradio(None, "-c", TO_A_FILE)
    assert command("rx --radio file:x.cf32 --output copy")["complete"]
    assert Path("copy").read_bytes() == (data * 2)[:5000]
