#!/usr/bin/python3
"""Times Mynah's `tx`, `rx` and `relay` beside GNU Radio's OFDM receiver, in one run.

Needs Debian's `gnuradio` and its Python:
    /usr/bin/python3 benches/versus_gnuradio.py target/release/mynah

Both receivers read back-to-back frames from a file and may use every core. Mynah
decodes `learned8` with LDPC at 17 dB; GNU Radio has uncoded QPSK at about 30 dB.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gnuradio import blocks, channels, digital, gr

RUNS = 5
PACKET_BYTES = 380
PACKETS = 5000
SCHEME = ["--modem", "learned8", "--code", "wifi-1944-12"]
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


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data, out = folder / "data", folder / "out"
        ours, theirs = folder / "ours.cf32", folder / "theirs.cf32"
        data.write_bytes(os.urandom(30_000_000))
        sending = [*SCHEME, "--input", str(data)]
        mynah("loopback", *sending, "--snr=17", "--gap=0", f"--record={ours}")
        gnuradio_record(theirs)
        os.sync()

        names = ["tx", "rx", "rx, AVX2", "relay", "gnuradio"]
        speeds: dict[str, list[float]] = {name: [] for name in names}
        receiving = ["rx", f"--radio=file:{ours}", f"--output={out}"]
        relaying = ["relay", f"--rx-radio=file:{ours}", "--tx-radio=file:/dev/null"]
        for _ in range(RUNS):
            speeds["rx"].append(mynah(*receiving))
            speeds["rx, AVX2"].append(mynah(*receiving, simd="avx2"))
            speeds["relay"].append(mynah(*relaying, one_core=True))
            speeds["gnuradio"].append(gnuradio_receive(theirs))
        for run in range(RUNS):
            sent = folder / f"{run}.cf32"
            speeds["tx"].append(mynah("tx", *sending, f"--radio=file:{sent}"))
            sent.unlink()

    median = {name: statistics.median(runs) for name, runs in speeds.items()}
    for name, runs in speeds.items():
        spread = f"{min(runs) / 1e6:.1f} to {max(runs) / 1e6:.1f}"
        print(f"{name:9} {median[name] / 1e6:6.1f} MS/s ({spread})")
    print(f"rx is {median['rx'] / median['gnuradio']:.1f} times GNU Radio")


if __name__ == "__main__":
    main()
