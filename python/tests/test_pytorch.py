import re
import subprocess
import sys
from pathlib import Path

import mynah
import numpy as np
import pytest
import torch
from mynah.pytorch import from_modem, mlp, to_modem

EXAMPLES = Path(__file__).parent.parent / "examples"


def noisy(symbols, noise):
    return symbols + noise**0.5 * torch.randn(symbols.shape, dtype=torch.complex64)


@pytest.mark.parametrize("name", ["learned6", "idd4", "shaped1.5", "shaped4", "shaped7"])
def test_a_shipped_model_gives_the_same_llrs_in_pytorch(name):
    torch.manual_seed(1)
    points, demapper = from_modem(name)
    noise = torch.logspace(-4, 1.5, len(points))
    heard = noisy(points, noise)
    ours = mynah.Modem(name).demap(heard, noise, "network")
    assert np.allclose(demapper(heard, noise).detach(), ours, rtol=2e-3, atol=2e-2)


def test_a_plain_mlp_keeps_its_llrs_and_a_wrong_one_is_refused():
    torch.manual_seed(1)
    points = torch.from_numpy(mynah.Modem("qam16").points)
    network, heard = mlp(2, 32, 4), noisy(points.repeat(20), 0.1)
    llrs = to_modem(points, network, snr_db=10).demap(heard, 0.1, "network")
    assert np.allclose(llrs, network(torch.view_as_real(heard)).detach(), atol=1e-4)
    for arguments, message in [
        ((points, torch.nn.Sequential(*network[:1], torch.nn.Tanh(), network[2])), "ReLUs"),
        ((points, mlp(3, 8, 4)), "inside a Demapper"),
        ((points, mlp(2, 8, 5)), "give 4 outputs"),
        ((3 * points, network), "mean energy"),
    ]:
        with pytest.raises(mynah.UsageError, match=message):
            to_modem(*arguments, snr_db=10)


def run_example(name, *flags):
    words = [sys.executable, EXAMPLES / name, *flags]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_autoencoder_beats_qam_and_loses_nothing_when_deployed(command, rng):
    printed = run_example("autoencoder.py", "--steps", "500", "--out", "mine.safetensors")
    before, after = map(float, re.search(r"is (\S+) with 64-QAM, and (\S+) as", printed).groups())
    assert after > before + 0.03 and "A file crossed" in printed

    # The compiled table is to be as good as PyTorch's own forward pass with 0.05 dB more noise.
    modem, code = mynah.Modem("mine.safetensors"), mynah.Code("wifi-1944-12")
    _, demapper = from_modem(modem)
    bits = rng.integers(2, size=(3000, code.k))
    sent = torch.from_numpy(modem.map(code.encode(bits)))

    def failures(demap, snr_db):
        torch.manual_seed(1)
        noise = 10 ** (-snr_db / 10)
        with torch.no_grad():
            return (code.decode(demap(noisy(sent, noise), noise)) != bits).any(1).sum()

    counts = [failures(demapper, 10.15), failures(modem.demap, 10.2), failures(demapper, 10.25)]
    print(printed, counts, failures(demapper, 10.2))
    assert counts[0] > counts[1] > counts[2] > 30


def test_the_channel_is_drawn(command):
    command("loopback --channel walking --efficiency 2 --snr 25 --frames 20 --record room.cf32")
    assert "20 frames" in run_example("plot_channel.py", "room.cf32", "--out", "room.png")
    assert Path("room.png").read_bytes().startswith(b"\x89PNG")


def figures(pattern, printed):
    return [float(figure) for figure in re.findall(pattern, printed)]


def test_the_neural_receiver_comes_near_the_built_in_one(command):
    printed = run_example("neural_receiver.py", "--steps", "600", "--frames", "100")
    [gain_db] = figures(r"neural needs .* a gain of (\S+) dB", printed)
    assert -3 < gain_db < 0.2 and Path("neural-receiver.svg").exists()


def test_the_predistorter_cleans_the_spectrum(command):
    first, *_, last = figures(r"ACLR of (\S+) dB", run_example("predistorter.py"))
    assert last > first + 4


def test_sionna_runs_over_the_air(command):
    rates = figures(r"dB, (\S+) of the blocks", run_example("sionna_link.py", "--blocks", "40"))
    assert rates[0] > 0.8 and rates[-1] < 0.1


def test_the_manuals_examples_run(command):
    page = (EXAMPLES.parent.parent / "docs" / "python.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec("\n".join(blocks), {})
    assert len(blocks) == 8 and mynah.Modem("mine.safetensors").bits == 6
