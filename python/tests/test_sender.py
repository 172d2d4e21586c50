"""The sender from Python: raw samples over the air, and shaping of one's own."""

import subprocess
import sys
from pathlib import Path

import mynah
import numpy as np
import pytest

NODES = ["--node", "name=a,ppm=15,linewidth=0", "--node", "name=b,ppm=-15,linewidth=0"]


def error_db(heard, sent):
    return 10 * np.log10(np.mean(abs(heard - sent) ** 2) / np.mean(abs(sent) ** 2))


def band_of_noise(rng, count):
    spectrum = (abs(np.fft.fftfreq(count)) < 0.3) * np.exp(2j * np.pi * rng.random(count))
    samples = np.fft.ifft(spectrum)
    return 0.2 * samples / samples.std()


def test_raw_samples_come_back_aligned_whatever_they_hold(rng):
    data = rng.bytes(6000)
    with mynah.VirtualAir(*NODES) as medium:
        with mynah.Air(medium.radio("a"), medium.radio("b"), freq="2.45G", rate="5M") as air:
            tone = 0.2 * np.exp(0.3j * np.arange(100_000))
            for sent in band_of_noise(rng, 50_001), tone, band_of_noise(rng, 100):
                heard, noise, lost = air.samples(sent)
                expected_db = 10 * np.log10(noise.mean() / np.mean(abs(sent) ** 2))
                assert not lost.any() and error_db(heard, sent) < min(expected_db + 3, -20)
            frames = mynah.receive(air.samples(mynah.transmit(data, efficiency=2)).samples)
            assert b"".join(frame.payload for frame in frames) == data
            assert not air(np.ones(10)).lost.any() and air.samples([]).samples.size == 0
            with pytest.raises(mynah.UsageError, match="full scale"):
                air.samples([2j])


def test_raw_samples_cross_a_relay_beside_a_weak_direct_path(rng):
    with mynah.VirtualAir("--wait-for", "3", "--path", "a=a,b=b,loss=52", *NODES) as medium:
        flags = ["--radio", medium.radio("r"), "--freq", "2.45G", "--rate", "5M"]
        with subprocess.Popen([sys.executable, "-m", "mynah", "relay", *flags]) as relay:
            try:
                with mynah.Air(
                    medium.radio("a"), medium.radio("b"), freq="2.45G", rate="5M"
                ) as air:
                    sent = band_of_noise(rng, 100_000)
                    heard, _, lost = air.samples(sent)
            finally:
                relay.terminate()
    assert not lost.any() and error_db(heard, sent) < -18


def test_own_amplitudes_and_probabilities_make_a_modem_that_tx_and_rx_run(rng, command):
    count = len(mynah.Modem("shaped3").shaping[0])
    amplitudes = 2 * np.arange(count) + 1
    modem = mynah.Modem.from_shaping(amplitudes, np.exp(-0.01 * amplitudes**2), efficiency=3)
    places, shares = modem.shaping
    assert np.allclose(places / places[0], amplitudes, rtol=1e-4)
    # Any power of a Maxwell-Boltzmann distribution is one too.
    slopes = np.diff(np.log(shares[:4])) / np.diff(amplitudes[:4] ** 2)
    assert np.allclose(slopes, slopes[0], rtol=1e-3)
    # The shipped model needs 9.1 dB.
    assert mynah.sim(9.25, modem=modem, max_blocks=300)[0].bler < 0.02
    modem.save("own.safetensors")
    Path("sent").write_bytes(rng.bytes(9000))
    command("tx --modem own.safetensors --frame-version 3 --input sent --radio file:x.cf32")
    assert command("rx --modem own.safetensors --radio file:x.cf32")["complete"]
    for bad in [([1, 3, 5], [1, 1, 1]), (amplitudes, np.ones(count)), (amplitudes[::-1], shares)]:
        with pytest.raises(mynah.UsageError):
            mynah.Modem.from_shaping(*bad, efficiency=3)


def test_an_experiment_runs_from_the_package(command):
    step = "[[steps]]\nname = 's'\nhere = { command = 'loopback', frames = 3 }"
    Path("e.toml").write_text(f"[nodes.here]\n{step}")
    assert command("run e.toml")["complete"] and Path("e/report.html").exists()
