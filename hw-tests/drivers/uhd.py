#!/usr/bin/python3
"""Runs Mynah through the real SoapyUHD and libuhd, over the stand-in B210 in b210.cpp.

    hw-tests/drivers/uhd.py PATH_TO_MYNAH [CASE...]

It needs Debian's libuhd4.3.0, libboost-dev, g++ and python3-numpy. The SoapySDR module and UHD's
headers are unpacked into the user's cache folder, and never installed. libuhd searches the network
for radios, so the cases run only in a network namespace that has none. Exits with 1 if one fails.
"""

import functools
import re
import sys
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from common import Verdict, parse, run_cases
from uhd_bench import RADIO, RATE, Bench, Run, isolate

Case = Callable[[Bench], Verdict]
CASES: dict[str, Case] = {}


def case(function: Case) -> Case:
    """Lists a case under its function's name."""
    CASES[function.__name__.replace("_", "-")] = function
    return function


def best_of_three(function: Case) -> Case:
    """For a case that a busy host can spoil, whatever the program does."""

    @functools.wraps(function)
    def tried(bench: Bench) -> Verdict:
        for attempt in (1, 2, 3):
            holds, figure = function(bench)
            if attempt > 1:
                figure += f" (try {attempt})"
            if holds:
                break
        return holds, figure

    return tried


def state(bench: Bench) -> str:
    return "file intact" if bench.copy_is_intact() else "file incomplete"


@case
@best_of_three
def send(bench: Bench) -> Verdict:
    bench.make_file(300_000)
    run = bench.send()
    frames = bench.decode_sent()
    holds = run.status == 0 and bench.copy_is_intact() and not run.count("cut_short", "left_open")
    return holds, f"{frames} of {run.result.get('frames_sent')} frames decode from the antenna"


@case
@best_of_three
def receive(bench: Bench) -> Verdict:
    frames, _ = bench.make_air(300_000)
    run = bench.live("rx --output copy")
    holds = run.status == 0 and bench.copy_is_intact() and run.result["overflows"] == 0
    return holds, f"{run.result.get('frames_delivered')} of {frames} frames, {state(bench)}"


@case
@best_of_three
def end_of_burst(bench: Bench) -> Verdict:
    """A source that leaves room for a relay sends many bursts."""
    bench.make_file(200_000)
    run = bench.send("--relay-slot 0.03 --relay-guard 0.02")
    bursts, ended = run.count("timed_burst", "untimed_burst"), run.count("ack")
    bench.decode_sent()
    holds = run.status == 0 and 5 < bursts == ended and bench.copy_is_intact()
    return holds, f"{ended} of {bursts} bursts ended, {run.count('timed_burst')} were timed"


@case
@best_of_three
def ctrl_c(bench: Bench) -> Verdict:
    bench.make_file(10_000_000)
    run = bench.send(interrupt_after=0.4)
    seconds = sum(run.events["samples"]) / RATE
    ended = run.count("ack") > 0 and not run.count("left_open")
    holds = run.status in (0, 1) and ended and seconds < 5
    return holds, f"burst {'ended' if ended else 'left open'} after {seconds:.2f} s, {run.ending()}"


@case
def overflow(bench: Bench) -> Verdict:
    """The file repeats, which fills the hole."""
    bench.make_air(300_000)
    run = bench.live("rx --output copy", "loop=1,fault=overflow,at=0.3")
    counted, lost = run.result.get("overflows", 0), run.result.get("samples_lost", 0)
    holds = run.status == 0 and bench.copy_is_intact()
    holds &= counted == run.count("overflow") > 0 and lost >= 0.05 * RATE
    return holds, f"{counted} of {run.count('overflow')} counted, {lost} lost, {state(bench)}"


@case
def underflow(bench: Bench) -> Verdict:
    bench.make_file(1_000_000)
    run = bench.send(settings="fault=stall,at=0.3,for=0.7")
    counted, happened = run.result.get("underflows"), run.count("underflow")
    holds = run.status in (0, 1) and counted == happened > 0 and not run.count("left_open")
    return holds, f"{counted} of {happened} counted, {run.ending()}"


def relay(
    bench: Bench, frames: int, payload: int, flags: str = "", settings: str = ""
) -> tuple[bool, str, Run, float]:
    """Relays on two frequencies. Also returns the run, and a frame's air time out over in."""
    frames, samples = bench.make_air(frames * payload, f"--payload {payload} {flags}")
    run = bench.live(f"relay --tx-freq 2.47G --duration {samples / RATE + 0.3:.2f}", settings)
    arrived = bench.decode_sent()
    # A busy host causes a few underflows, and each one discards a packet of up to three frames.
    excused = min(3 * run.count("underflow", "late"), frames // 100)
    holds = run.status == 0 and arrived >= frames - excused and not run.result["bursts_dropped"]
    figure = (
        f"{arrived} of {frames} frames arrive, {run.result['bursts_dropped']} dropped, "
        f"{run.count('overflow')} overflows, {run.count('underflow')} underflows"
    )
    return holds, figure, run, sum(run.events["samples"]) / max(arrived, 1) / (samples / frames)


def relay_short_frames(bench: Bench, settings: str) -> Verdict:
    """A frame comes every 0.65 ms, about as full ones do at 20 MS/s, with room for its padding."""
    holds, figure, run, _ = relay(bench, 3000, 90, "--gap 800", settings)
    lag = float(np.median(run.events["lag"]))  # a busy host moves only the worst
    figure += f", reader {1e3 * lag:.1f} ms behind, {run.count('clock_read')} clock reads"
    return holds and lag < 0.002, figure


@case
@best_of_three
def relay_with_gaps(bench: Bench) -> Verdict:
    """The control for the next two."""
    return relay_short_frames(bench, "")


@case
@best_of_three
def relay_slow_clock(bench: Bench) -> Verdict:
    """Each reading of the clock is a slow USB round trip."""
    return relay_short_frames(bench, "clock=500e-6")


@case
@best_of_three
def relay_back_to_back(bench: Bench) -> Verdict:
    """A relay that sends for longer than it listens drops frames in the end, whatever its queue."""
    holds, figure, _, stretch = relay(bench, 4000, 450)
    return holds and stretch < 1.03, f"{figure}, each {stretch:.3f} times as long as it came"


@case
def burst_start(bench: Bench) -> Verdict:
    """The sender loses its core for one time slice after its first write, as it often does while
    the encoder's threads start. A timed start or a longer first write rides that out."""
    bench.make_file(100_000)
    runs = [bench.send(settings="fault=stall,for=0.004") for _ in range(7)]
    spoilt = sum(run.status != 0 or run.count("underflow", "late") > 0 for run in runs)
    return spoilt <= 2, f"{spoilt} of {len(runs)} runs are spoilt by a 4 ms hold-up"


def recover(bench: Bench, fault: str) -> Verdict:
    bench.make_air(300_000)
    run = bench.live("rx --output copy", f"loop=1,at=0.3,{fault}")
    figure = f"device opened {run.count('open')} times, stream {run.count('rx_stream')} times"
    return run.status == 0 and bench.copy_is_intact(), f"{figure}, {state(bench)}, {run.ending()}"


@case
def reopen(bench: Bench) -> Verdict:
    """After an overflow the stream only times out, until the device is opened afresh."""
    return recover(bench, "fault=wedge")


@case
def replug(bench: Bench) -> Verdict:
    """The radio drops off the bus for half a second."""
    return recover(bench, "fault=unplug,for=0.5")


@case
def unplug(bench: Bench) -> Verdict:
    """A radio that stays away ends the run with a reason, and what had arrived is kept."""
    bench.make_air(600_000)
    run = bench.live("rx --output copy", "fault=unplug,at=0.4")
    kept = len(bench.read("copy.partial"))
    holds = run.status == 1 and kept > 0 and re.search("plug|cable", run.complaint()) is not None
    return holds, f"{run.ending()} after {run.seconds:.1f} s, {kept} bytes kept"


def fits_or_explains(run: Run, worked: bool, wanted: float) -> Verdict:
    figure = f"{wanted / 2**20:.2f} of 16 MB asked for"
    if worked:
        return True, f"{figure}; it works"
    named = "usbfs" in run.said
    return named, f"{figure}; " + ("it names usbfs" if named else f"says {run.complaint()[:160]}")


@case
def usbfs_receiving(bench: Bench) -> Verdict:
    """Four receivers share a host. The fourth must work, or name the limit."""
    command = "rx --duration 0.05"
    each = bench.live(command, rate=20e6).events["rx_bytes"][-1]
    run = bench.live(command, f"taken={3 * each:.0f}", rate=20e6)
    return fits_or_explains(run, run.result.get("samples", 0) > 0, 4 * each)


@case
def usbfs_sending(bench: Bench) -> Verdict:
    """Three full-duplex radios share a host, and two send long turns at once."""
    frames, samples = bench.make_air(150_000, "--relay-slot 0.3")
    alone = bench.live("relay --duration 0.05").events
    receiving, sending = alone["rx_bytes"][-1], alone["tx_bytes"][-1]
    command = f"relay --duration {samples / RATE + 0.3:.2f}"
    run = bench.live(command, f"taken={2 * receiving + sending:.0f}")
    refused = np.count_nonzero(run.events["no_memory"])  # zeros are from opening, which may retry
    worked = bench.decode_sent() > 0.9 * frames and not refused
    holds, figure = fits_or_explains(run, worked, 3 * receiving + 2 * sending)
    return holds, f"{refused} transfers refused, {figure}"


@case
def lo_offset(bench: Bench) -> Verdict:
    """At 20 MS/s UHD picks a 20 MHz master clock, which leaves no room for an offset. Mynah may
    raise the clock, refuse or warn. With a clock that has room, it must go ahead."""
    command, rate, width = "rx --duration 0.05 --lo-offset 8M", 20e6, 0.86 * 20e6
    roomy = bench.live(command, radio=f"{RADIO},master_clock_rate=40e6", rate=rate)
    run = bench.live(command, rate=rate)
    clock, offset = run.events["master_clock"][-1], abs(run.events["dsp_offset"][-1])
    beyond = max(offset + width / 2 - clock / 2, 0)
    told = re.search("lo-offset|master.clock", run.said) is not None
    holds = told or (beyond == 0 and offset > 0 and run.result.get("samples", 0) > 0)
    figure = f"{beyond / 1e6:.1f} MHz of the band lies beyond a {clock / 1e6:.0f} MHz clock"
    return holds and roomy.result.get("samples", 0) > 0, f"{figure}, {'told' if told else 'untold'}"


@case
@best_of_three
def two_antennas(bench: Bench) -> Verdict:
    frames = bench.share_air(300_000)
    run = bench.live("rx --antennas 2 --output copy")
    holds = run.status == 0 and bench.copy_is_intact() and run.events["rx_stream"] == [2]
    return holds, f"{run.result.get('frames_delivered')} of {frames} frames, {state(bench)}"


@case
@best_of_three
def two_antennas_overflow(bench: Bench) -> Verdict:
    """UHD starts both again by itself, 10 ms ahead, and must be left to."""
    bench.share_air(300_000)
    run = bench.live("rx --antennas 2 --output copy", "loop=1,fault=overflow,at=0.3")
    counted, starts = run.result.get("overflows"), run.count("rx_start")
    holds = run.status == 0 and bench.copy_is_intact() and counted == starts == 1
    return holds, f"{counted} of {run.count('overflow')} counted, {starts} starts, {state(bench)}"


@case
@best_of_three
def two_antennas_link(bench: Bench) -> Verdict:
    """A link calls in vain. Both transmitters acknowledge each burst, and one is silent."""
    bench.make_file(1000)
    command = "link --antennas 2 --input file --timeout 1.5"
    run = bench.live(command)
    one = bench.live("link --input file --timeout 0.2")
    counted = run.result.get("underflows", 0) + run.result.get("late_bursts", 0)
    happened, memory = run.count("underflow", "late"), run.events["rx_bytes"][-1]
    holds = run.events["tx_stream"] == [2] and run.count("ack") > 2 and counted == happened
    holds &= not run.count("second_sends", "left_open", "cut_short")
    ratio = memory / one.events["rx_bytes"][-1]
    figure = (
        f"{run.count('ack')} bursts, {counted} of {happened} faults, {ratio:.2f} of the buffers"
    )
    return holds and ratio > 1.9, figure


@case
@best_of_three
def two_antennas_selftest(bench: Bench) -> Verdict:
    """It passes while both hear, and names a second antenna that is dead."""
    command = "selftest --antennas 2 --duration 0.4"
    bench.make_air(300_000)
    dead = bench.live(command)
    bench.share_air(300_000)
    sound = bench.live(f"{command} --transmit", "loop=1")
    holds = dead.status == 1 and "second antenna" in dead.complaint() and sound.status == 0
    return holds, f"dead: {dead.ending()}; sound: {sound.ending()}"


@case
def two_antennas_underflow(bench: Bench) -> Verdict:
    """The sender is held up within a burst, and both channels report that."""
    bench.make_file(1000)
    run = bench.live("selftest --antennas 2 --duration 1 --transmit", "fault=stall,at=1.5,for=0.7")
    counted, happened = run.result.get("underflows"), run.count("underflow")
    holds = counted == happened > 0 and run.events["tx_stream"] == [2]
    return holds, f"{counted} of {happened} counted, {run.ending()}"


@case
@best_of_three
def two_streams(bench: Bench) -> Verdict:
    """One B210 sends a file in timed bursts on both channels, and another hears a mix of them."""
    bench.make_file(600_000)
    sent = bench.live("tx --streams 2 --efficiency 4 --input file")
    bench.mix_sent()
    run = bench.live("rx --antennas 2 --output copy")
    timed, untimed = sent.count("timed_burst"), sent.count("untimed_burst")
    holds = sent.status == run.status == untimed == 0 and bench.copy_is_intact()
    return holds, f"{timed} timed and {untimed} untimed bursts, {state(bench)}"


def main() -> int:
    mynah, names = parse(__doc__, CASES)
    isolate()
    return run_cases(CASES, names, lambda folder: nullcontext(Bench(mynah, folder)))


if __name__ == "__main__":
    sys.exit(main())
