import math
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import mynah
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster


def test_uncoded_qpsk_meets_its_closed_form():
    for point in mynah.sim([0, 6], modem="qpsk", code="none", errors=5000):
        expected = math.erfc(math.sqrt(10 ** (point.snr_db / 10) / 2)) / 2
        assert point.ber == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    "settings",
    [
        {"efficiency": 2},
        {"efficiency": 2.125, "frame_version": 3},
        {"modem": "qam16"},
        {"modem": "learned4", "channel": "walking"},
    ],
)
def test_a_sweep_is_the_commands(command, settings):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())
    theirs = command(f"sim --snr 5.5 --max-blocks 64 --seed 3 {flags}")["points"][0]
    (ours,) = mynah.sim(5.5, max_blocks=64, seed=3, **settings)
    assert (ours.blocks, ours.bit_errors) == (theirs["blocks"], theirs["bit_errors"])


def test_any_executor_gives_the_same_sweep(tmp_path):
    # The workers get the model itself, and never see its file.
    mynah.Modem("learned4").save(tmp_path / "mine")
    settings = {"modem": mynah.Modem(tmp_path / "mine"), "errors": 20, "max_blocks": 300, "seed": 7}
    (tmp_path / "mine").unlink()
    snrs = [5.5, 6, 6.5]
    here = mynah.sim(snrs, **settings)
    assert here[0].bit_errors > 0 and here != mynah.sim(snrs, **settings | {"seed": 8})
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
        ThreadPoolExecutor(3) as threads,
    ):
        for executor in [client.get_executor(), processes, threads]:
            assert mynah.sim(snrs, executor=executor, threads=1, **settings) == here


def test_the_parts_make_a_link_and_survive_pickling(rng):
    own = mynah.Modem.from_points([[3, 3], [3, -3], [-3, 3], [-3, -3]])
    for modem in [own, mynah.Modem("qam16"), mynah.Modem("multirate4:8")]:
        modem, code = pickle.loads(pickle.dumps((modem, mynah.Code("wifi-648-12"))))
        bits = rng.integers(2, size=(3, code.k))
        sent = modem.map(code.encode(bits))
        noise = rng.normal(0, 0.05**0.5, (len(sent), 2)) @ [1, 1j]
        assert np.array_equal(code.decode(modem.demap(sent + noise, 0.1)), bits)
    # For Gray QPSK the LLR is 2√2·y/N0.
    assert own.demap([0.3 - 0.1j], 0.5, "exact")[0] == pytest.approx([1.697, -0.566], abs=1e-3)


def test_an_exception_from_a_signal_ends_a_sweep_that_would_not():
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    with pytest.raises(TimeoutError):
        mynah.sim(40, max_blocks=10**12)
