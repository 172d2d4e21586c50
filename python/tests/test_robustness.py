"""Signals, memory limits, threads, forks, pickling, and numbers that are none."""

import copy
import pickle
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mynah
import numpy as np
import pytest

AIR = """
medium = mynah.VirtualAir("--loss", "40")
def open_air(names="ab"):
    return mynah.Air(*map(medium.radio, names), freq="2.45G", rate="2M")
"""


def run(*parts):
    """What a script prints in a process of its own, which must end well and quietly."""
    script = "import os, signal, sys, threading, mynah, numpy as np\n"
    script += "".join(textwrap.dedent(part) for part in parts)
    words = [sys.executable, "-u", "-W", "ignore", "-c", script]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(
    "setup",
    [
        # Each would take many minutes.
        """
        code, llrs = mynah.Code("nr-8000-24000"), np.random.default_rng(1).normal(size=24000)
        llrs = np.tile(llrs.astype(np.float32), 4000)
        call = lambda: code.decode(llrs, 1000)
        """,
        """
        sizes = [(1024, 3), (1024, 1024), (1024, 1024), (1024, 1024), (1, 1024)]
        layers = [(np.zeros(size), np.zeros(size[0])) for size in sizes]
        modem = mynah.Modem.from_network([1, -1], layers, snr_db=5)
        symbols = np.ones(20_000_000, np.complex64)
        call = lambda: modem.demap(symbols, 0.1, "network")
        """,
    ],
    ids=["decode", "demap"],
)
def test_ctrl_c_ends_a_long_call(setup):
    interrupted = """
        # A job that a script starts in the background inherits an ignored SIGINT.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            call()
        except KeyboardInterrupt:
            print("stopped")
    """
    assert run(setup, interrupted) == "stopped\n"


def test_a_result_that_does_not_fit_is_a_memory_error(monkeypatch):
    # The allocator would otherwise set 1 GB aside before the limit is set.
    monkeypatch.setenv("MIMALLOC_ARENA_RESERVE", "32MiB")
    script = """
        import resource
        samples, bits = np.zeros(100_000_000, np.complex64), np.zeros(100_000_000, np.uint8)
        frames = np.tile(mynah.transmit(bytes(100_000), modem="qpsk", code="none"), 150)
        calls = [
            lambda: mynah.transmit(bytes(10_000_000), efficiency=0.25),
            lambda: mynah.Modem("bpsk").map(bits),
            lambda: mynah.Modem("qam256").demap(samples[:30_000_000], 1.0),
            lambda: mynah.Code("nr-100-1000").encode(bits),
            lambda: mynah.Channel()(samples),
            lambda: mynah.Modem.from_points(samples),
            lambda: mynah.receive(frames),
        ]
        used = int(open("/proc/self/status").read().split("VmData:")[1].split()[0]) << 10
        resource.setrlimit(resource.RLIMIT_DATA, (used + (600 << 20),) * 2)
        for call in calls:
            try:
                call()
            except MemoryError as error:
                print(isinstance(error, mynah.Error))
        print(len(mynah.receive(mynah.transmit(b"still works"))))
    """
    assert run(script).split() == ["True"] * 7 + ["1"]


def test_threads_take_turns_at_a_channel():
    silence = np.zeros(200_000, np.complex64)
    shared, alone = (mynah.Channel("b210", snr_db=30) for _ in "ab")
    with ThreadPoolExecutor(4) as threads:
        heard = {piece.tobytes() for piece in threads.map(shared, [silence] * 12)}
    assert heard == {alone(silence).tobytes() for _ in range(12)}


def test_threads_take_turns_at_the_air():
    script = """
        from concurrent.futures import ThreadPoolExecutor
        with open_air() as air, ThreadPoolExecutor(3) as threads:
            results = threads.map(air, [np.full(5000, level) for level in range(1, 7)])
            print([round(float(heard.symbols.real.mean())) for heard in results])
    """
    assert run(AIR, script) == "[1, 2, 3, 4, 5, 6]\n"


def test_a_forked_child_leaves_its_parents_radios_alone():
    script = """
        air = open_air()
        air(np.ones(100))
        if not os.fork():
            for call in [lambda: air([1]), lambda: air.health, air.close, open_air, medium.close]:
                try:
                    call()
                except mynah.Error as error:
                    print("forked" in str(error))
            sys.exit()
        print(os.wait()[1])
        if not os.fork():
            sys.exit()
        print(os.wait()[1], air(np.ones(100)).lost.sum(), medium.socket.exists())
    """
    assert run(AIR, script).split() == ["True", "True", "True", "0", "0", "0", "True"]


def test_a_forked_child_can_do_all_that_its_parent_did():
    script = """
        channel = mynah.Channel(snr_db=30)
        def work():
            with open_air() as air:
                lost = air(np.ones(100)).lost.sum()
            frames = mynah.receive(channel(mynah.transmit(b"data", efficiency=2)))
            print(lost, frames[0].payload, mynah.sim(20, max_blocks=9)[0].bler)
        work()
        if not os.fork():
            work()
            sys.exit()
        print(os.wait()[1])
    """
    assert run(AIR, script) == "0 b'data' 0.0\n" * 2 + "0\n"


def test_values_survive_pickling_and_copying(rng, tmp_path):
    sent = mynah.transmit(rng.bytes(2000), efficiency=3)
    frame = mynah.receive(mynah.Channel(snr_db=25)(sent))[1]
    names = [name for name in dir(frame) if not name.startswith("_")]
    for twin in [pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(frame)))), copy.copy(frame)]:
        assert all(np.array_equal(getattr(twin, name), getattr(frame, name)) for name in names)

    channel = mynah.Channel("b210", snr_db=20, seed=5)
    assert np.array_equal(pickle.loads(pickle.dumps(channel))(sent), channel(sent))
    assert np.array_equal(copy.deepcopy(channel)(sent), channel(sent))
    with pytest.raises(TypeError, match="pickle a new one"):
        pickle.dumps(channel)

    (tmp_path / "own.csv").write_text("3,1\n1,-3\n-3,2\n-1,-1\n")
    modem = mynah.Modem(tmp_path / "own.csv")
    (tmp_path / "own.csv").unlink()
    assert np.array_equal(pickle.loads(pickle.dumps(modem)).points, modem.points)

    values = [mynah.Ofdm(128), mynah.sim(20, max_blocks=1)]
    assert pickle.loads(pickle.dumps(values)) == values


def test_a_protograph_is_not_taken_for_a_matrix():
    with pytest.raises(mynah.UsageError, match="protograph"):
        mynah.Code(Path(__file__).parents[2] / "models/frame4.proto")


@pytest.mark.parametrize("name", ["qam16", "learned4", "shaped4", "multirate4:8"])
@pytest.mark.parametrize("demapper", ["compiled", "exact", "max-log"])
def test_a_lost_symbol_tells_nothing_and_spoils_no_other(name, demapper):
    modem = mynah.Modem(name)
    good = np.reshape(modem.points[1], -1)
    for symbol, noise in [(np.nan, 1), (np.inf, 1), (-1e300j, 1), (0, np.inf), (1, np.inf)]:
        symbols = np.concatenate([np.full(modem.length, symbol), good])
        lost, kept = modem.demap(symbols, np.repeat([noise, 0.1], modem.length), demapper)
        assert not lost.any() and np.allclose(kept, modem.demap(good, 0.1, demapper)[0])
    certain = modem.demap(good, 1e-300, demapper)[0]
    assert np.isfinite(certain).all() and list(certain < 0) == [0] * (modem.bits - 1) + [1]


@pytest.mark.parametrize("name", ["wifi-648-12", "nr-300-600", "rsc-200", "none"])
def test_an_infinite_llr_is_a_known_bit(rng, name):
    code = mynah.Code(name)
    bits = rng.integers(2, size=(700, code.k))
    llrs = np.where(code.encode(bits), -np.inf, np.inf)
    assert np.array_equal(code.decode(llrs), bits)
    llrs[0, 5] = np.nan
    with pytest.raises(mynah.UsageError, match="LLR 5 = nan"):
        code.decode(llrs)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_every_number_is_checked(bad):
    modem, code = mynah.Modem("learned4"), mynah.Code("none")
    spoilt = [(weight + bad, bias) for weight, bias in modem.layers]
    radios = ["driver=mynah,air=absent,node=a", "driver=mynah,air=absent,node=b"]
    network = {"points": modem.points, "layers": modem.layers, "snr_db": 7}
    sweep = "efficiency payload iterations errors max_blocks seed threads rate"
    for call, usual, names in [
        (mynah.transmit, {"data": b"x"}, "efficiency payload back_off_db gap"),
        (mynah.receive, {"samples": []}, "rate"),
        (mynah.Channel, {"snr_db": 10}, "snr_db rate seed back_off_db"),
        (mynah.Code, {"name": "none"}, "label_bits"),
        (code.decode, {"llrs": []}, "iterations"),
        (mynah.Modem.from_network, network, "snr_db code_rate"),
        (mynah.sim, {"snr_db": 3, "channel": "walking"}, f"snr_db {sweep}"),
        (mynah.threshold, {}, "bler"),
        (lambda **sizes: mynah.Ofdm(**sizes).native(), {}, "subcarriers cyclic_prefix"),
        (lambda **given: mynah.Air(*radios, **given), {"freq": 1e9}, "freq rate back_off_db"),
        (lambda **given: mynah.Air(*radios, **given), {"freq": 1e9}, "tx_gain rx_gain"),
    ]:
        for name in names.split():
            with pytest.raises(mynah.UsageError):
                call(**usual | {name: bad})
    for call in [
        lambda: mynah.Channel()(np.array([1, bad], complex)),
        lambda: mynah.Modem.from_points([1, bad]),
        lambda: mynah.Modem.from_network(modem.points, spoilt, snr_db=7),
        lambda: modem.map([0, 1, 0, bad]),
        lambda: modem.demap([1], -abs(bad)),
        lambda: code.encode(np.full(code.k, bad)),
    ]:
        with pytest.raises(mynah.UsageError):
            call()


@pytest.mark.skipif(not shutil.which("readelf"), reason="it needs binutils")
def test_the_module_needs_no_static_thread_local_storage():
    words = ["readelf", "--dynamic", mynah._native.__file__]
    section = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert "NEEDED" in section and "STATIC_TLS" not in section
