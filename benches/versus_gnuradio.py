#!/usr/bin/python3
"""Times Mynah's `tx`, `rx` and `relay` beside the OFDM receivers of GNU Radio and liquid-dsp.

Needs a C compiler, and Debian's `libliquid-dev` and `gnuradio` with its Python:
    /usr/bin/python3 benches/versus_gnuradio.py target/release/mynah

Each receiver reads back-to-back frames from a file, 1 dB and 3 dB above its threshold. Mynah
decodes `--efficiency 4`, and version 1's `learned8`. GNU Radio has uncoded QPSK and may use every
core; liquid-dsp has uncoded 16-QAM on one. With `--every-efficiency` after the program, it times
Mynah alone at each efficiency. With `--beside OTHER`, it times frames of versions 1 and 2 here and
in another build. With `--blocks`, it times Mynah's GNU Radio blocks, with the Python package.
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
from functools import partial
from pathlib import Path
from typing import Protocol

from gnuradio import blocks, channels, digital, gr

RUNS = 7
PACKET_BYTES = 380
PACKETS = 5000
VERSION_2 = ["--efficiency", "4"]
VERSION_1 = ["--modem", "learned8", "--code", "wifi-1944-12"]
VERSION_1_THRESHOLD_DB = 16
# The RMS of `ofdm_tx`, whose 52 subcarriers have unit energy.
GNURADIO_AMPLITUDE = math.sqrt(52)
RATIOS = [("rx", "GNU Radio"), ("rx, version 1", "GNU Radio"), ("rx, one core", "liquid-dsp")]
OFDM = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "n", "bps_payload": 2}


def mynah(*arguments: str, simd: str = "", one_core: bool = False, program: str = "") -> float:
    """Runs a command, and returns its samples a second with start-up included."""
    started = time.perf_counter()
    pinned = ["taskset", "--cpu-list", "0"] if one_core else []
    command = [*pinned, program or sys.argv[1], *arguments, "--json"]
    environment = {**os.environ, "MYNAH_SIMD": simd}
    result = subprocess.run(command, capture_output=True, check=False, env=environment)
    seconds = time.perf_counter() - started
    counts = json.loads(result.stdout or "{}")
    # A decibel above its threshold a receiver still loses the odd frame, and then ends with 1.
    is_nearly_whole = counts.get("frames_delivered", 0) > 0.999 * counts.get("frames_detected", 1)
    if result.returncode and not is_nearly_whole:
        sys.exit(result.stderr.decode())
    return float(counts["samples"]) / seconds


class Peer(Protocol):
    def record(self, path: Path, snr_db: float) -> None:
        """The SNR is on the peer's own scale: only its distance from the threshold counts."""

    def receive(self, path: Path) -> tuple[float, float]:
        """Returns its samples a second, and the share of the frames that passed."""


class GnuRadio:
    def record(self, path: Path, snr_db: float) -> None:
        graph = gr.top_block()
        graph.connect(
            blocks.vector_source_b(list(os.urandom(PACKETS * PACKET_BYTES))),
            blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "n"),
            digital.ofdm_tx(**OFDM),
            channels.channel_model(noise_voltage=GNURADIO_AMPLITUDE * 10 ** (-snr_db / 20)),
            blocks.file_sink(gr.sizeof_gr_complex, str(path)),
        )
        graph.run()

    def receive(self, path: Path) -> tuple[float, float]:
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        source = blocks.file_source(gr.sizeof_gr_complex, str(path))
        graph.connect(source, digital.ofdm_rx(**OFDM), sink)
        started = time.perf_counter()
        graph.run()
        seconds = time.perf_counter() - started
        samples = path.stat().st_size / gr.sizeof_gr_complex
        return samples / seconds, len(sink.data()) / (PACKETS * PACKET_BYTES)


class Liquid:
    def __init__(self, folder: Path) -> None:
        self.program = folder / "liquid"
        source = Path(__file__).with_name("versus_liquid.c")
        subprocess.run(["cc", "-O2", source, "-o", self.program, "-lliquid", "-lm"], check=True)

    def record(self, path: Path, snr_db: float) -> None:
        subprocess.run([self.program, "record", path, str(snr_db)], check=True)

    def receive(self, path: Path) -> tuple[float, float]:
        started = time.perf_counter()
        samples, share = subprocess.check_output([self.program, "receive", path]).split()
        return float(samples) / (time.perf_counter() - started), float(share)


def threshold_db(peer: Peer, path: Path) -> float:
    """The SNR from which a peer passes 90% of its frames, by bisection to a quarter of a dB."""
    low, high = 8.0, 40.0
    while high - low > 0.25:
        middle = (low + high) / 2
        peer.record(path, middle)
        low, high = (low, middle) if peer.receive(path)[1] >= 0.9 else (middle, high)
    return high


def peer_speed(peer: Peer, path: Path) -> float:
    speed, share = peer.receive(path)
    if share < 0.9:
        sys.exit(f"a peer lost the frames of {path.name}, so its speed means nothing")
    return speed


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


def receive(recording: Path, simd: str = "", one_core: bool = False, program: str = "") -> float:
    flags = [f"--radio=file:{recording}", f"--output={recording.with_name('out')}"]
    return mynah("rx", *flags, simd=simd, one_core=one_core, program=program)


def send(folder: Path, scheme: list[str]) -> float:
    data = folder / "data"
    return mynah("tx", *scheme, f"--input={data}", "--radio=file:/dev/null")


def medians(jobs: dict[str, Callable[[], float]], turns: int = RUNS) -> dict[str, float]:
    """Runs the jobs in turn, so that a slow stretch of the machine hits them all."""
    os.sync()
    rounds = [{name: job() / 1e6 for name, job in jobs.items()} for _ in range(turns)]
    median = {}
    for name in jobs:
        runs = [each[name] for each in rounds]
        median[name] = statistics.median(runs)
        print(f"  {name:15} {median[name]:6.1f} MS/s ({min(runs):.1f} to {max(runs):.1f})")
    return median


def compare_at(margin_db: float, folder: Path, peers: dict[str, tuple[Peer, float]]) -> None:
    print(f"{margin_db} dB above each threshold")
    old = record(folder, "old", VERSION_1, VERSION_1_THRESHOLD_DB + margin_db, 20_000_000)
    new = record(folder, "new", VERSION_2, working_snr_db(4) - 1 + margin_db, 20_000_000)
    relaying = ["relay", f"--rx-radio=file:{new}", "--tx-radio=file:/dev/null"]
    jobs: dict[str, Callable[[], float]] = {
        "rx": lambda: receive(new),
        "rx, one core": lambda: receive(new, one_core=True),
        "rx, AVX2": lambda: receive(new, simd="avx2"),
        "rx, version 1": lambda: receive(old),
        "tx": lambda: send(folder, VERSION_2),
        "tx, version 1": lambda: send(folder, VERSION_1),
        "relay": lambda: mynah(*relaying, one_core=True),
    }
    for name, (peer, snr_db) in peers.items():
        path = folder / f"{name}.cf32"
        peer.record(path, snr_db + margin_db)
        jobs[name] = partial(peer_speed, peer, path)
    median = medians(jobs)
    for ours, theirs in RATIOS:
        print(f"  {ours} is {median[ours] / median[theirs]:.1f} times {theirs}")


def compare(folder: Path) -> None:
    peers: dict[str, Peer] = {"GNU Radio": GnuRadio(), "liquid-dsp": Liquid(folder)}
    found = {name: (peer, threshold_db(peer, folder / "trial")) for name, peer in peers.items()}
    for name, (_, snr_db) in found.items():
        print(f"{name} passes 90% of its frames from {snr_db} dB")
    for margin_db in (1, 3):
        compare_at(margin_db, folder, found)


def sweep(folder: Path) -> None:
    for efficiency in (quarters / 4 for quarters in range(1, 29)):
        scheme = [f"--efficiency={efficiency}"]
        size = int(1_500_000 * efficiency)
        recording = record(folder, "each", scheme, working_snr_db(efficiency), size)
        rx = statistics.median(receive(recording) for _ in range(3)) / 1e6
        tx = statistics.median(send(folder, scheme) for _ in range(3)) / 1e6
        print(f"{efficiency:4} bits: rx {rx:5.1f} MS/s, tx {tx:5.1f}", flush=True)


def compare_builds(folder: Path, other: str) -> None:
    """Two builds differ by little, so they get more turns."""
    versions = [(VERSION_1, VERSION_1_THRESHOLD_DB + 1), (VERSION_2, working_snr_db(4))]
    for version, (scheme, snr_db) in enumerate(versions, 1):
        print(f"Version {version}")
        recording = record(folder, "old", scheme, snr_db, 20_000_000)
        jobs: dict[str, Callable[[], float]] = {
            "rx": partial(receive, recording),
            "other": partial(receive, recording, program=other),
            "rx, one core": partial(receive, recording, one_core=True),
            "other, one core": partial(receive, recording, one_core=True, program=other),
        }
        medians(jobs, 2 * RUNS + 1)


def compare_blocks(folder: Path) -> None:
    from mynah.gnuradio import Receiver, Transmitter

    def speed(source: gr.basic_block, block: gr.basic_block, size: int) -> tuple[float, int]:
        """The seconds that a flowgraph takes, and the items of that size which come out of it."""
        graph, output = gr.top_block(), folder / "out"
        sink = blocks.file_sink(size, str(output))
        graph.connect(source, block, sink)
        started = time.perf_counter()
        graph.run()
        seconds = time.perf_counter() - started
        sink.close()
        return seconds, output.stat().st_size // size

    def receive_in_block(path: Path) -> float:
        seconds, passed = speed(blocks.file_source(gr.sizeof_gr_complex, str(path)), Receiver(), 1)
        assert passed > 0.99 * (folder / "data").stat().st_size
        return float(path.stat().st_size / gr.sizeof_gr_complex / seconds)

    def send_in_block() -> float:
        block = Transmitter(efficiency=4, frame_version=3)
        seconds, samples = speed(blocks.file_source(1, str(folder / "data")), block, 8)
        return samples / seconds

    peer, path = GnuRadio(), folder / "peer.cf32"
    peer.record(path, threshold_db(peer, path) + 1)
    lean = record(folder, "lean", [*VERSION_2, "--frame-version=3"], working_snr_db(4), 8_000_000)
    median = medians(
        {
            "Receiver": partial(receive_in_block, lean),
            "Transmitter": send_in_block,
            "GNU Radio": partial(peer_speed, peer, path),
        }
    )
    print(f"  The Receiver is {median['Receiver'] / median['GNU Radio']:.1f} times GNU Radio")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        match sys.argv[1:]:
            case [_]:
                compare(Path(folder))
            case [_, "--every-efficiency"]:
                sweep(Path(folder))
            case [_, "--blocks"]:
                compare_blocks(Path(folder))
            case [_, "--beside", other]:
                compare_builds(Path(folder), other)
            case _:
                sys.exit(__doc__)


if __name__ == "__main__":
    main()
