import json
import signal
import subprocess
import sys

import mynah
import numpy as np
import pytest


def open_air(medium, kind="b210"):
    return mynah.Air(medium.radio("a", kind), medium.radio("b", kind), freq="2.45G", rate="8M")


@pytest.mark.parametrize("kind", ["b210", "hackrf"])
def test_any_array_comes_back_with_its_true_noise(rng, kind):
    with mynah.VirtualAir("--loss", "40") as medium, open_air(medium, kind) as air:
        for sent in [
            rng.normal(size=(300, 70, 2)) @ [1, 1j],
            np.full(20_000, 7.0),
            np.linspace(0, 1e-3, 20_000) * 1j,
        ]:
            heard, noise, lost = air(sent)
            assert heard.shape == noise.shape == lost.shape == sent.shape and not lost.any()
            assert noise.mean() < 0.1 * np.mean(abs(sent) ** 2)
            assert np.mean(abs(heard - sent) ** 2 / noise) == pytest.approx(1, abs=0.25)
        assert air([]).symbols.shape == (0,) and abs(air([1j]).symbols[0] - 1j) < 0.9


def test_what_an_outage_takes_is_marked_lost(rng):
    outage = "node=b,kind=outage,at=0.15,for=0.05"
    with mynah.VirtualAir("--fault", outage, "--wait-for", "2") as medium, open_air(medium) as air:
        sent = np.exp(2j * np.pi * rng.random(2_000_000))
        heard, noise, lost = air(sent)
    # 50 ms are 46 frames of 6,000 symbols.
    assert 0.1 < lost.mean() < 0.17
    assert np.isinf(noise[lost]).all() and not heard[lost].any()
    assert np.mean(abs(heard - sent)[~lost] ** 2) < 0.03


@pytest.mark.parametrize(("direct_loss", "room"), [("none", {}), ("52", {"relay_slot": 0.02})])
def test_a_long_call_crosses_a_relay_whole(rng, direct_loss, room):
    path = f"a=a,b=b,loss={direct_loss}"
    with mynah.VirtualAir("--loss", "40", "--path", path, "--wait-for", "3") as medium:
        line = f"-m mynah relay --freq 2.45G --rate 8M --radio {medium.radio('relay')}"
        relay = subprocess.Popen([sys.executable, *line.split()], stderr=subprocess.DEVNULL)
        try:
            radios = medium.radio("a"), medium.radio("b")
            with mynah.Air(*radios, freq="2.45G", rate="8M", **room) as air:
                sent = np.exp(2j * np.pi * rng.random(1_500_000))
                heard, noise, lost = air(sent)
        finally:
            relay.kill()
            relay.wait()
    assert not lost.any() and noise.mean() < 0.02
    assert np.mean(abs(heard - sent) ** 2 / noise) == pytest.approx(1, abs=0.25)


def test_with_no_path_all_is_lost():
    with mynah.VirtualAir("--path", "a=a,b=b,loss=none") as medium, open_air(medium) as air:
        assert air(np.ones(100)).lost.all()


def test_it_never_chooses_a_frequency():
    with pytest.raises(mynah.UsageError, match="never chooses a frequency"):
        mynah.Air("driver=mynah,node=a", "driver=mynah,node=b")
    with pytest.raises(mynah.UsageError, match="loss"):
        mynah.VirtualAir("--loss", "-5")


def test_an_exception_stops_the_transmitter(tmp_path):
    # A HackRF goes on sending until it is told to stop, and the medium reports one that was not.
    socket = tmp_path / "air"
    words = [sys.executable, "-m", "mynah", "air", "--socket", socket, "--json"]
    medium = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    medium.stderr.readline()
    radios = [f"driver=mynah,node={name},kind=hackrf,air={socket}" for name in "ab"]

    def interrupt(*_):
        raise KeyboardInterrupt

    try:
        air = mynah.Air(*radios, freq=2.45e9, rate=8e6)
        many = np.ones(30_000_000, np.complex64)
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 1.0)
        with pytest.raises(KeyboardInterrupt):
            air(many)
        with pytest.raises(mynah.Error, match="closed"):
            air([1])
        air = mynah.Air(*radios, freq=2.45e9, rate=8e6)
        with pytest.raises(mynah.UsageError, match="symbol 1"):
            air([1, np.nan])
    finally:
        medium.terminate()
    report = json.loads(medium.communicate()[0])
    # All of it would have taken over 5 s on the air.
    assert report["left_transmitting"] == [] and report["seconds"] < 5
