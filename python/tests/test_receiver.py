"""The receiver from Python: grids, stages of one's own, streams, and `compare`."""

import pickle
from pathlib import Path

import mynah
import numpy as np
import pytest

SCHEMES = [
    {"modem": "qam16", "code": "wifi-1944-12"},
    {"efficiency": 2},
    {"efficiency": 2, "frame_version": 3},
]


def maximal_ratio(grid, channel, noise):
    weights = channel.conj() / noise
    snr = (weights * channel).real.sum(0)[grid.is_data]
    return (weights * grid.cells).sum(0)[grid.is_data] / snr, 1 / snr


def least_squares(grid):
    sure = grid.known * (grid.doubt == 0)
    channel = (grid.cells * sure.conj()).sum(1, keepdims=True) / (abs(sure) ** 2).sum(0)
    return channel, np.mean(abs(grid.cells - channel * sure)[:, grid.doubt == 0] ** 2)


def test_grids_and_saved_symbols_show_both_streams(command, rng):
    data = rng.bytes(30_000)
    Path("in").write_bytes(data)
    command("loopback --streams 2 --efficiency 4 --channel room1 --input in --record a.cf32")
    grids = mynah.grids(np.fromfile("a.cf32", np.complex64).reshape(-1, 2).T)
    assert b"".join(grid.payload for grid in grids) == data
    assert [(grid.stream, grid.streams) for grid in grids[:3]] == [(0, 2), (1, 2), (0, 2)]
    assert grids[1].pilots.shape == grids[1].cells.shape
    command("rx --radio file:a.cf32 --antennas 2 --symbols-out a.npz")
    assert list(np.load("a.npz")["stream"][:3]) == [0, 1, 0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_grid_holds_the_channel_and_what_was_sent(rng, scheme):
    data, taps = rng.bytes(20_000), [1, 0, 0.5j]
    samples = np.convolve(mynah.transmit(data, **scheme), taps)
    samples = mynah.Channel(snr_db=35)(samples * np.exp(2e-3j * np.arange(len(samples))))
    grids = mynah.grids(np.stack([samples, -1j * samples]), rate="10M")
    assert b"".join(grid.payload for grid in grids) == data
    for grid in grids[0], grids[-1]:
        sent = grid.known.copy()
        assert not sent[grid.is_data].any() and sent[0].all()
        sent[grid.is_data] = grid.sent
        assert np.allclose(grid.modem.map(grid.bits), grid.sent)
        response = np.polyval(taps[::-1], np.exp(-2j * np.pi * grid.frequencies_hz / 10e6))
        wanted = abs(sent * response) * 10 ** (-12 / 20)
        assert np.mean((abs(grid.cells[0]) - wanted)[sent != 0] ** 2) < 1e-4
        assert np.allclose(grid.cells[1], -1j * grid.cells[0], atol=0.02)

    grid = grids[0]
    symbols = (grid.cells[0] / (grid.cells[0, 0] / grid.known[0]))[grid.is_data]
    assert grid.decode(symbols=symbols, noise=0.05) == grid.payload
    assert grid.decode(llrs=grid.modem.demap(symbols, 0.05)) == grid.payload
    assert grid.decode(symbols=symbols[::-1], noise=0.05) is None
    assert grid.decode(symbols=symbols * np.nan, noise=0.05) is None
    for bad in [{}, {"symbols": symbols}, {"symbols": symbols[1:], "noise": 1}, {"llrs": [1.0]}]:
        with pytest.raises(mynah.UsageError):
            grid.decode(**bad)
    assert (pickle.loads(pickle.dumps(grid)).sent == grid.sent).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_frames_that_fail_have_grids_and_labels(rng, scheme):
    data = rng.bytes(30_000)
    samples = mynah.transmit(data, **scheme)
    heard = mynah.Channel(snr_db=4)(samples)
    truth = {grid.sequence: grid for grid in mynah.grids(samples)}
    failed = [grid for grid in mynah.grids(heard, data=data) if grid.payload is None]
    assert len(failed) >= len(truth) - 2 and mynah.grids(heard)[0].bits is None
    assert all((grid.bits == truth[grid.sequence].bits).all() for grid in failed)
    assert failed[0].decode(symbols=failed[0].sent, noise=0.1) == truth[failed[0].sequence].payload
    with pytest.raises(mynah.UsageError, match="no part of that data"):
        mynah.grids(samples, data=data[::-1])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("name", "working", "broken"),
    [
        ("estimator", least_squares, lambda grid: (np.nan, 1)),
        ("detector", maximal_ratio, lambda grid, channel, noise: (1, 1)),
        (
            "demapper",
            lambda f: f.modem.demap(f.symbols, f.noise),
            lambda f: f.modem.demap(-f.symbols, f.noise),
        ),
        ("decoder", lambda frame: frame.decide(), lambda frame: frame.decide(-frame.llrs)),
    ],
)
def test_each_stage_takes_the_place_of_mynahs(rng, scheme, name, working, broken):
    data = rng.bytes(12_000)
    heard = mynah.Channel(snr_db=18)(mynah.transmit(data, **scheme))
    frames = mynah.receive(heard, stages=mynah.Stages(**{name: working}))
    assert b"".join(frame.payload for frame in frames) == data
    assert not mynah.receive(heard, stages=mynah.Stages(**{name: broken}))
    with pytest.raises(ZeroDivisionError):
        mynah.receive(heard, stages=mynah.Stages(**{name: lambda *_: 1 / 0}))
    with pytest.raises(mynah.UsageError):
        mynah.receive(heard, stages=mynah.Stages(**{name: lambda *_: np.full(7, 3)}))


def test_a_decoder_of_ones_own_gets_its_codewords(rng):
    data, code = rng.bytes(5000), mynah.Code("wifi-1944-12")
    heard = mynah.Channel(snr_db=12)(mynah.transmit(data, modem="qam16", code=code))
    stages = mynah.Stages(decoder=lambda frame: code.decode(frame.codewords(code)))
    assert b"".join(frame.payload for frame in mynah.receive(heard, stages=stages)) == data


@pytest.mark.parametrize("version", [2, 3])
def test_a_detector_like_mynahs_needs_the_same_snr(version, tmp_path):
    def noisy(grid, channel, noise):
        symbols, variances = maximal_ratio(grid, channel, noise)
        added = np.random.default_rng(1).normal(size=(len(symbols), 2)) @ [1, 1j]
        return symbols + added * np.sqrt(0.06 * variances), 1.12 * variances

    schemes = {"same": mynah.Stages(detector=maximal_ratio), "noisy": mynah.Stages(detector=noisy)}
    result = mynah.compare(schemes, efficiency=4, frame_version=version, frames=150, standard=False)
    assert abs(result.gains["same"].db) < 0.05, result
    assert abs(result.gains["noisy"].db + 10 * np.log10(1.12)) < 0.15, result
    result.save(tmp_path / "curves.csv")
    assert (tmp_path / "curves.csv").read_text().count('"noisy"') == len(result.levels_db)


def test_compare_gives_no_gain_that_it_has_not_measured():
    result = mynah.compare(
        {"own": mynah.Scheme(efficiency=2)}, efficiency=1, levels_db=[20, 21], frames=400
    )
    assert not result.gains and "start lower" in str(result) and len(result.lost) == 3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_streams_keep_their_state_however_they_are_cut(rng, command, scheme):
    data, sender, receiver = rng.bytes(40_000), mynah.Transmitter(**scheme), mynah.Receiver()
    first = np.concatenate([sender(data[:7]), sender(data[7:9000]), sender.flush()])
    pieces = np.split(first, sorted(rng.integers(len(first), size=50)))
    assert b"".join(frame.payload for piece in pieces for frame in receiver(piece)) == data[:9000]
    np.concatenate([first, sender(data[9000:]), sender.finish()]).tofile("all.cf32")
    assert command("rx --radio file:all.cf32 --output copy")["complete"]
    assert Path("copy").read_bytes() == data
    with pytest.raises(mynah.UsageError, match="finished"):
        sender(b"more")
    assert b"".join(grid.payload for grid in mynah.Listener(Path("all.cf32"), grids=True)) == data


def test_a_stage_runs_live_on_a_radio(rng, command):
    data, calls = rng.bytes(9000), []
    Path("sent").write_bytes(data)
    stages = mynah.Stages(detector=lambda *given: calls.append(1) or maximal_ratio(*given))
    with mynah.VirtualAir("--wait-for", "2") as medium:
        with mynah.Listener(medium.radio("b"), freq="2.45G", rate="2M", stages=stages) as heard:
            command(f"tx --radio {medium.radio('a')} --freq 2.45G --rate 2M --input sent")
            assert b"".join(next(heard).payload for _ in range(6)) == data
    assert len(calls) == 6 and not list(heard)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_streams_failed_frames_get_true_labels_or_none(rng, scheme):
    data, sender = rng.bytes(30_007), mynah.Transmitter(**scheme)
    pieces = [sender(data[:20_000]), sender.flush(), sender(data[20_000:]), sender.flush()]
    samples = np.concatenate(pieces)
    truth = {grid.sequence: grid.bits for grid in mynah.grids(samples, data=data)}
    heard = mynah.Channel(snr_db=4)(samples)
    labelled = [grid for grid in mynah.grids(heard, data=data) if grid.bits is not None]
    assert len(labelled) >= len(truth) - 2
    assert all((grid.bits == truth[grid.sequence]).all() for grid in labelled)
    with pytest.raises(mynah.UsageError, match="no part of that data"):
        mynah.grids(heard, data=data[::-1])


def test_a_block_codes_labels_are_those_that_its_decoder_takes(rng):
    samples = mynah.transmit(rng.bytes(1500), modem="multirate7")
    grid = mynah.grids(samples)[0]
    assert grid.decode(llrs=18.0 * grid.bits - 9) or grid.decode(llrs=9 - 18.0 * grid.bits)
    stages = mynah.Stages(demapper=lambda f: f.modem.demap(f.symbols, f.noise))
    assert len(mynah.receive(samples, stages=stages)) == 1
