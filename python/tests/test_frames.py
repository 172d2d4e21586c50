import subprocess
import sys
import threading
import time
from pathlib import Path

import mynah
import numpy as np
import pytest


@pytest.mark.parametrize(
    "scheme", [{}, {"efficiency": 4}, {"modem": "qam64", "code": "nr-1000-1500"}]
)
def test_it_sends_and_receives_what_the_command_does(command, rng, scheme):
    data = rng.bytes(5000)
    Path("in").write_bytes(data)
    flags = " ".join(f"--{name} {value}" for name, value in scheme.items())
    command(f"tx --input in --radio file:a.cf32 {flags}")
    samples = mynah.transmit(data, **scheme)
    assert np.array_equal(samples, np.fromfile("a.cf32", np.complex64))
    frames = mynah.receive(samples.astype(np.complex128), rate="2M")
    assert b"".join(frame.payload for frame in frames) == data
    assert [frame.offset for frame in frames] == [0, 1500, 3000, 4500]


def test_version_3_frames_are_the_commands_and_need_no_setting_to_receive(command, rng):
    data = rng.bytes(50_000)
    Path("in").write_bytes(data)
    flags = "--efficiency 8.125 --frame-version 3 --subcarriers 1024 --pilots 48"
    command(f"tx --input in --radio file:a.cf32 {flags}")
    ofdm = mynah.LeanOfdm(1024, pilots=48)
    samples = mynah.transmit(data, efficiency=8.125, frame_version=3, ofdm=ofdm)
    assert np.array_equal(samples, np.fromfile("a.cf32", np.complex64))
    assert b"".join(frame.payload for frame in mynah.receive(samples)) == data
    for wrong, words in [
        ({"efficiency": 4, "frame_version": 3, "ofdm": mynah.Ofdm(256)}, "LeanOfdm"),
        ({"efficiency": 4, "frame_version": 1}, "give version 2"),
        ({"modem": "qam16", "frame_version": 3}, "are shaped"),
        ({"efficiency": 8}, "efficiency = 8"),
    ]:
        with pytest.raises(mynah.UsageError, match=words):
            mynah.transmit(data, **wrong)


@pytest.mark.parametrize("version", [2, 3])
def test_a_frame_holds_the_true_channel_and_noise(rng, version):
    sent = mynah.transmit(rng.bytes(12_000), efficiency=2, frame_version=version)
    taps = [1, 0, 0.4j]
    turned = np.convolve(sent, taps) * np.exp(2j * np.pi * 30e3 / 8e6 * np.arange(len(sent) + 2))
    frame = mynah.receive(mynah.Channel(snr_db=20)(turned), rate=8e6)[1]
    true = np.polyval(taps[::-1], np.exp(-2j * np.pi * frame.frequencies_hz / 8e6))
    assert np.allclose(abs(frame.channel), abs(true) * 10 ** (-12 / 20), atol=0.02)
    assert frame.snr_db == pytest.approx(20 + 10 * np.log10(1.16), abs=0.4)
    assert frame.cfo_hz == pytest.approx(30e3, abs=100)
    assert np.mean(abs(frame.symbols - frame.sent) ** 2 / frame.noise) == pytest.approx(1, abs=0.1)
    assert np.array_equal(mynah.Modem("shaped2").map(frame.bits), frame.sent)


def test_a_single_path_has_a_flat_phase(rng):
    channel = mynah.receive(mynah.transmit(rng.bytes(100)))[0].channel
    assert abs(np.angle(np.sum(channel[1:] * channel[:-1].conj()))) < 0.01


def test_the_symbols_file_holds_the_same_frames(command):
    command("loopback --efficiency 3 --channel b210 --snr 20 --frames 30 --record a.cf32")
    assert command("rx --radio file:a.cf32 --symbols-out a.npz")["complete"]
    saved, frames = np.load("a.npz"), mynah.receive(np.fromfile("a.cf32", np.complex64))
    assert len(frames) == 30
    for name in ["symbols", "sent", "noise", "bits"]:
        bounds = saved["bit_bounds" if name == "bits" else "symbol_bounds"]
        each = np.split(saved[name], bounds[1:-1])
        assert all(np.array_equal(a, getattr(b, name)) for a, b in zip(each, frames, strict=True))
    for name in ["channel", "snr_db", "level_dbfs", "cfo_hz", "clock_ppm", "start", "sequence"]:
        assert np.array_equal(saved[name], [getattr(frame, name) for frame in frames])
    assert np.array_equal(saved["frequencies_hz"], frames[0].frequencies_hz)

    np.zeros(9000, np.complex64).tofile("silence.cf32")
    command("rx --radio file:silence.cf32 --symbols-out b.npz")
    assert np.load("b.npz")["channel"].shape == (0, 54)


def test_errors_have_the_commands_messages(command):
    Path("bad.alist").write_text("7 4\n3")
    for scheme, kind in [
        ({"modem": "qam46"}, mynah.UsageError),
        ({"efficiency": 4, "modem": "qpsk"}, mynah.UsageError),
        ({"code": "bad.alist"}, mynah.Error),
    ]:
        with pytest.raises(kind) as raised:
            mynah.transmit(b"x", **scheme)
        flags = " ".join(f"--{name} {value}" for name, value in scheme.items())
        assert str(raised.value) == command(f"tx --radio file:a.cf32 {flags}")["error"]
    for call in [
        lambda: mynah.transmit("text"),
        lambda: mynah.transmit(b"x", payload=-1),
        lambda: mynah.receive(np.zeros(100, np.float32)),
        lambda: mynah.receive(np.zeros((3, 50), complex)),
        lambda: mynah.Modem("qam16").map([0, 1, 2, 3]),
        lambda: mynah.Modem("qam16").demap([1j, 1], [0.1, 0.1, 0.1]),
        lambda: mynah.Modem.from_points([1, 1]),
        lambda: mynah.Code("wifi-648-12").decode(np.ones(100)),
    ]:
        with pytest.raises(mynah.UsageError):
            call()
    assert mynah.receive([]) == mynah.receive(np.full(9999, np.nan, complex)) == []


def test_other_threads_run_meanwhile():
    worker = threading.Thread(
        target=mynah.sim, args=(0,), kwargs={"efficiency": 1, "errors": 1500, "threads": 1}
    )
    worker.start()
    turns = 0
    while worker.is_alive():
        time.sleep(0.001)
        turns += 1
    assert turns > 10


def test_the_package_does_not_load_pytorch():
    check = "import mynah, sys; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
