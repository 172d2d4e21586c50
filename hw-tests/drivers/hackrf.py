#!/usr/bin/python3
"""Runs Mynah through Debian's real SoapyHackRF, over the stand-in libhackrf beside this file.

    hw-tests/drivers/hackrf.py PATH_TO_MYNAH [CASE...]

It needs numpy and a C compiler. The module is fetched once with `apt-get download` and unpacked in
the user's cache, never installed. No radio is touched. The status is 0 only if every case holds.
"""

import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from common import SIGNALS, Verdict, parse, run_cases
from hackrf_bench import FREQ, OFF, OTHER_FREQ, RX, TX, Bench, prepare, radio, serial, wait_for

BUFFER = 131_072  # Samples in one USB transfer.
# QPSK at rate 1/2 puts about this many bytes of a file into one transfer.
SCHEME, BYTES_A_BUFFER = "--modem qpsk --code wifi-1944-12", 10_000


def transfer(bench: Bench, size: int, rate: float) -> Verdict:
    """What `tx` sends arrives at a running `rx`."""
    data = bench.make_input(size)
    rx = bench.start(f"rx {radio(2, rate)} --output out --idle 1 --json")
    bench.await_state(rx, 2, mode=RX)
    sent = bench.run(f"tx {radio(1, rate)} {SCHEME} --input in")["frames_sent"]
    got = rx.result(False)["frames_delivered"]
    return bench.read("out") == data, f"{got} of {sent} frames arrive, for {size} bytes"


def tail(bench: Bench) -> Verdict:
    """At the lowest rate the driver's full queue lasts 1.2 s, and all of it must leave."""
    data = bench.make_input(24 * BYTES_A_BUFFER)
    sent = bench.run(f"tx {radio(1, 2e6)} {SCHEME} --input in")["frames_sent"]
    got = bench.decode(1, 2e6)["frames_delivered"]
    return bench.read("out") == data, f"{got} of {sent} frames leave at 2 MS/s"


def clipping(bench: Bench) -> Verdict:
    """The driver does not saturate, so a positive sample past full scale would turn negative."""
    np.linspace(0.1 + 0.1j, 3 + 1j, 50_000, dtype=np.complex64).tofile(bench.folder / "loud.cf32")
    bench.run(f"tx {radio(1, 8e6)} --replay loud.cf32")
    air = bench.sent(1)
    wrapped, peak = np.count_nonzero(air < 0), air.max()
    return wrapped == 0 and peak > 100, f"{wrapped} values wrap; the largest is {peak}"


def gains(bench: Bench) -> Verdict:
    """Given an overall gain, the driver would turn the amplifier on and miss the LNA's steps."""
    bench.make_input(100)
    bench.run(f"tx {radio(1, 8e6)} --tx-gain 40 --input in")
    bench.start(f"rx {radio(2, 8e6)} --rx-gain 60 --duration 0.1").wait()
    bench.start(f"rx {radio(3, 8e6)} --rx-gain LNA=24,VGA=10,AMP=14 --duration 0.1").wait()

    def streaming(number: int, *names: str) -> list[float]:
        states = [state for state in bench.history(number) if state["mode"] != OFF]
        if not states:
            raise bench.nodes[number - 1].failure()
        return [states[-1].get(name, 0) for name in names] + [max(s["amp"] for s in states)]

    tx, rx, named = streaming(1, "txvga"), streaming(2, "lna", "vga"), streaming(3, "lna", "vga")
    holds = tx == [40, 0] and (rx[0] + rx[1], rx[2]) == (60, 0) and named == [24, 10, 1]
    return holds, f"tx 40 sets VGA, AMP {tx}; rx 60 sets LNA, VGA, AMP {rx}; by name {named}"


def signalled(bench: Bench, number: signal.Signals) -> Verdict:
    """A HackRF stays as it was left, so no signal that can be caught may leave it sending."""
    bench.make_input(300 * BYTES_A_BUFFER)
    tx = bench.start(f"tx {radio(1, 4e6)} {SCHEME} --tx-gain VGA=20,AMP=14 --input in")
    bench.await_state(tx, 1, mode=TX, amp=1)
    time.sleep(0.2)
    tx.process.send_signal(number)
    status, left = tx.wait(), bench.history(1)[-1]
    mode = ["idle", "receiving", "sending"][int(left["mode"])]
    amp = "on" if left["amp"] else "off"
    return left["mode"] == OFF, f"status {status}; the radio is left {mode}, amplifier {amp}"


def relay_pair(bench: Bench) -> Verdict:
    """Two HackRFs on two frequencies forward frames that come back to back."""
    # The relay's queues hide about 80 buffers of backlog, so a short run would show nothing.
    rate, buffers = 8e6, 300
    bench.make_input(buffers * BYTES_A_BUFFER)
    sent = bench.run(f"tx --radio file:source.cs8 --rate {rate} {SCHEME} --input in")["frames_sent"]
    relay = bench.start(
        f"relay --rx-radio {serial(1)} --tx-radio {serial(2)} --freq {FREQ} --tx-freq {OTHER_FREQ}"
        f" --rate {rate} --idle 0.5 --json"
    )
    bench.await_state(relay, 1, mode=RX)
    bench.play("source.cs8", rate, 0.7)
    result, got = relay.result(), bench.decode(2, rate, OTHER_FREQ)["frames_delivered"]
    return got >= 0.97 * sent, (
        f"{1 - got / sent:.0%} of {sent} frames are lost; the relay dropped"
        f" {result['bursts_dropped']} and had {result['overflows']} overflows"
    )


def dead_radio(bench: Bench, buffers: int, **fault: int) -> Verdict:
    """`tx` fails if the radio stops for good before the file has left."""
    bench.make_input(buffers * BYTES_A_BUFFER)
    status = bench.start(f"tx {radio(1, 8e6)} {SCHEME} --input in", **fault).wait()
    left = bench.decode(1, 8e6)["bytes_delivered"] / (buffers * BYTES_A_BUFFER)
    return status == 1 and left > 0, f"status {status} with {left:.0%} of the file sent"


def busy(bench: Bench) -> Verdict:
    """To list radios, the driver claims each in turn. So any other process can make one busy."""
    bench.make_input(100)
    status = bench.start(f"tx {radio(1, 8e6)} --input in", busy=0.2).wait()
    return status == 0, f"status {status} on a radio that is busy for 0.2 s"


def together(bench: Bench) -> Verdict:
    """The same with two processes, each with its own radio, started at almost the same moment."""
    bench.make_input(100)
    failed, delays = 0, [0, 0.02, 0.04, 0.06, 0.08, 0.1]
    for delay in delays:
        pair = []
        for number in 1, 2:
            pair.append(bench.start(f"tx {radio(number, 8e6)} --input in", radios=2, opening=0.05))
            time.sleep(delay)
        failed += any([node.wait() for node in pair])
    return failed == 0, f"a process fails in {failed} of {len(delays)} pairs"


def repeats(bench: Bench) -> tuple[int, int]:
    """How many buffers of the recording came before, and how many it has."""
    data, size = bench.read("heard.cs8"), 2 * BUFFER
    buffers = [data[at : at + size] for at in range(0, len(data) - size + 1, size)]
    return len(buffers) - len(set(buffers)), len(buffers)


def stale_switch(bench: Bench) -> Verdict:
    """After its turn, a relay on one HackRF must not hear samples from before."""
    rate, turns = 8e6, 3
    bench.make_input(100)
    relay = bench.start(f"relay {radio(1, rate)} --record heard.cs8 --json", turnaround=0.03)
    for sender in range(turns):
        short = f"--relay-slot 0.1 --sender {sender} --input in"
        bench.run(f"tx --radio file:source.cs8 --rate {rate} {short}")
        bench.await_state(relay, 1, mode=RX)
        bench.play("source.cs8", rate, 0.3)
        bench.await_state(relay, 1, mode=TX)
    bench.await_state(relay, 1, mode=RX)
    time.sleep(0.3)
    relay.process.terminate()
    overflows, (stale, total) = relay.result(False)["overflows"], repeats(bench)
    figure = f"{stale} of {total} buffers are stale over {turns} turns; {overflows} overflows told"
    return stale == 0 or overflows > 0, figure


def stale_bunch(bench: Bench) -> Verdict:
    """If a transfer completes while the driver copies another out, it loses that one and hands over
    the one from 15 before, with no error. The repeat must be dropped, or told as an overflow."""
    rx = bench.start(f"rx {radio(1, 8e6)} --record heard.cs8 --duration 2.5 --json", bunch=1)
    overflows, (stale, total) = rx.result(False)["overflows"], repeats(bench)
    figure = f"{stale} of {total} buffers are stale; {overflows} overflows told"
    return stale == 0 or overflows > 0, figure


def relay_guard(bench: Bench) -> Verdict:
    """The documented guard covers a HackRF relay with the documented turnaround, or `tx` objects.
    The relay's buffers last longer the lower the rate."""
    rate = 2e6
    bench.make_input(0.7 * rate / BUFFER * BYTES_A_BUFFER)
    relay = bench.start(f"relay {radio(2, rate)} --json", turnaround=0.3)
    bench.await_state(relay, 2, mode=RX)
    turns = "--relay-slot 0.4 --relay-guard 0.8"
    tx = bench.start(f"tx {radio(1, rate)} {SCHEME} {turns} --input in --json")
    tx.wait()
    if "--relay-guard" in tx.err.read_text():
        return True, "`tx` objects to the guard"
    sent = tx.result()["frames_sent"]
    time.sleep(0.2)
    relay.process.terminate()
    heard = relay.result(False)["frames_detected"]
    return heard >= 0.97 * sent, f"the relay hears {heard} of {sent} frames at 2 MS/s"


def goodput(bench: Bench) -> Verdict:
    """`link` counts the time for which its HackRF sends, and so hears no samples."""
    rate, size = 4e6, 125 * BYTES_A_BUFFER
    bench.make_input(size)
    common = f"{SCHEME} --slot 1 --turnaround 0.3"
    far = bench.start(f"link {radio(2, rate)} {common} --output out")
    bench.await_state(far, 2, mode=RX)
    near = bench.start(f"link {radio(1, rate)} {common} --input in --json")
    wait_for((bench.folder / "out").exists, "the file")
    arrived, told = time.monotonic() - bench.epoch, near.result()["goodput_bps"]
    changes = [next(run) for _, run in groupby(bench.history(1), lambda state: state["mode"])]
    turns = [(a["time"], b["time"]) for a, b in pairwise(changes) if a["mode"] == TX]
    # An end learns that data moves only after its first long turn, so that one is not counted.
    real = 8 * size / (arrived - next((end for start, end in turns if end - start > 0.7), 0))
    figure = f"{told / 1e6:.2f} Mbit/s told, {real / 1e6:.2f} by the clock: {told / real:.1f} times"
    return 0.5 < told / real < 1.4, figure


def level(bench: Bench) -> Verdict:
    """The driver truncates floats toward zero. Rounding is at most 0.5 dB high, from its noise."""
    bench.make_input(2 * BYTES_A_BUFFER)
    errors = []
    for number, back_off in enumerate([30, 35, 40], 1):
        sending = f"{SCHEME} --back-off {back_off} --input in"
        bench.run(f"tx --radio file:ideal.cf32 {sending}")
        bench.run(f"tx {radio(number, 8e6)} {sending}")
        ideal, air = 127 * np.frombuffer(bench.read("ideal.cf32"), np.float32), bench.sent(number)
        energy = [np.square(x[x != 0], dtype=float).sum() for x in (air, ideal)]
        errors.append(10 * np.log10(energy[0] / energy[1]))
    figure = ", ".join(f"{error:+.1f}" for error in errors)
    return max(map(abs, errors)) < 0.75, f"{figure} dB at back-offs of 30, 35 and 40 dB"


CASES: dict[str, Callable[[Bench], Verdict]] = {
    "short-frame": partial(transfer, size=5, rate=4e6),
    "file": partial(transfer, size=200_000, rate=4e6),
    "tail": tail,
    "clipping": clipping,
    "gains": gains,
    **{number.name.lower(): partial(signalled, number=number) for number in SIGNALS},
    "relay-pair": relay_pair,
    "stall": partial(dead_radio, buffers=30, stall=5),
    "unplug": partial(dead_radio, buffers=60, unplug=5),
    # The rest of this file is already in the driver's queue, so no write fails.
    "unplug-late": partial(dead_radio, buffers=10, unplug=5),
    "busy": busy,
    "together": together,
    "stale-switch": stale_switch,
    "stale-bunch": stale_bunch,
    "relay-guard": relay_guard,
    "goodput": goodput,
    "level": level,
}


def main() -> int:
    mynah, names = parse(__doc__, CASES)
    with tempfile.TemporaryDirectory(prefix="mynah-hackrf-") as built:
        environment = prepare(Path(built))
        return run_cases(CASES, names, lambda folder: closing(Bench(mynah, environment, folder)))


if __name__ == "__main__":
    sys.exit(main())
