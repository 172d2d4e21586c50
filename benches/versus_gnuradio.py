#!/usr/bin/python3
"""Times Mynah's `tx`, `rx` and `relay` beside GNU Radio's OFDM receiver, in one run.

Needs Debian's `gnuradio` and its Python:
    /usr/bin/python3 benches/versus_gnuradio.py target/release/mynah

Both receivers read back-to-back frames from a file and may use every core. Mynah
decodes `--efficiency 4` at 1 dB above its threshold, and version 1's `learned8` at
17 dB; GNU Radio has uncoded QPSK at about 30 dB. With `--every-efficiency` after the
program, it times Mynah alone at each efficiency.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from gnuradio import blocks, channels, digital, gr

RUNS = 5
PACKET_BYTES = 380
PACKETS = 5000
VERSION_2 = ["--efficiency", "4"]
VERSION_1 = ["--modem", "learned8", "--code", "wifi-1944-12"]
OFDM = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "n", "bps_payload": 2}


def mynah(*arguments: str, simd: str = "", one_core: bool = False) -> float:
    """Runs a command, and returns its samples a second with start-up included."""
    started = time.perf_counter()
    pinned = ["taskset", "--cpu-list", "0"] if one_core else []
    command = [*pinned, sys.argv[1], *arguments, "--json"]
    environment = {**os.environ, "MYNAH_SIMD": simd}
    result = subprocess.run(command, capture_output=True, check=True, env=environment)
    return float(json.loads(result.stdout)["samples"]) / (time.perf_counter() - started)


def gnuradio_record(path: Path) -> None:
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_b(list(os.urandom(PACKETS * PACKET_BYTES))),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "n"),
        digital.ofdm_tx(**OFDM),
        channels.channel_model(noise_voltage=0.25),
        blocks.file_sink(gr.sizeof_gr_complex, str(path)),
    )
    graph.run()


def gnuradio_receive(path: Path) -> float:
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.file_source(gr.sizeof_gr_complex, str(path))
    graph.connect(source, digital.ofdm_rx(**OFDM), sink)
    started = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - started
    if len(sink.data()) < 0.95 * PACKETS * PACKET_BYTES:
        sys.exit("GNU Radio lost its packets, so its speed means nothing")
    return float(path.stat().st_size / gr.sizeof_gr_complex) / seconds


def record(folder: Path, name: str, scheme: list[str], snr_db: float, size: int) -> Path:
    """Records `size` random bytes in back-to-back frames, as they arrive through AWGN."""
    data, recording = folder / "data", folder / f"{name}.cf32"
    data.write_bytes(os.urandom(size))
    channel = [f"--snr={snr_db}", "--gap=0", f"--record={recording}"]
    mynah("loopback", *scheme, f"--input={data}", *channel)
    return recording


def working_snr_db(efficiency: float) -> float:
    """1 dB above the threshold, which docs/efficiency.md gives."""
    usual_db = 0.65 if efficiency <= 3 else 0.75
    gap_db = {6.25: 0.84, 6.5: 0.93, 6.75: 1.13, 7: 1.31}.get(efficiency, usual_db)
    return 10 * math.log10(2**efficiency - 1) + gap_db + 1


def receive(recording: Path, simd: str = "") -> float:
    """It fails unless every frame is decoded."""
    out = recording.with_name("out")
    return mynah("rx", f"--radio=file:{recording}", f"--output={out}", simd=simd)


def send(folder: Path, scheme: list[str]) -> float:
    data = folder / "data"
    return mynah("tx", *scheme, f"--input={data}", "--radio=file:/dev/null")


def compare(folder: Path) -> None:
    theirs = folder / "theirs.cf32"
    gnuradio_record(theirs)
    old = record(folder, "old", VERSION_1, 17, 20_000_000)
    new = record(folder, "new", VERSION_2, working_snr_db(4), 20_000_000)
    os.sync()
    relaying = ["relay", f"--rx-radio=file:{new}", "--tx-radio=file:/dev/null"]
    jobs: dict[str, Callable[[], float]] = {
        "rx": lambda: receive(new),
        "rx, AVX2": lambda: receive(new, simd="avx2"),
        "rx, version 1": lambda: receive(old),
        "tx": lambda: send(folder, VERSION_2),
        "tx, version 1": lambda: send(folder, VERSION_1),
        "relay": lambda: mynah(*relaying, one_core=True),
        "gnuradio": lambda: gnuradio_receive(theirs),
    }
    rounds = [{name: job() / 1e6 for name, job in jobs.items()} for _ in range(RUNS)]
    median = {}
    for name in jobs:
        runs = [each[name] for each in rounds]
        median[name] = statistics.median(runs)
        print(f"{name:13} {median[name]:6.1f} MS/s ({min(runs):.1f} to {max(runs):.1f})")
    for name in ["rx", "rx, version 1"]:
        print(f"{name} is {median[name] / median['gnuradio']:.1f} times GNU Radio")


def sweep(folder: Path) -> None:
    for efficiency in (quarters / 4 for quarters in range(1, 29)):
        scheme = [f"--efficiency={efficiency}"]
        size = int(1_500_000 * efficiency)
        recording = record(folder, "each", scheme, working_snr_db(efficiency), size)
        rx = statistics.median(receive(recording) for _ in range(3)) / 1e6
        tx = statistics.median(send(folder, scheme) for _ in range(3)) / 1e6
        print(f"{efficiency:4} bits: rx {rx:5.1f} MS/s, tx {tx:5.1f}", flush=True)


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--every-efficiency"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        (sweep if sys.argv[2:] else compare)(Path(folder))


if __name__ == "__main__":
    main()
