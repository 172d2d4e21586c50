"""Trains a PyTorch autoencoder over two virtual B210s, and then runs it on `tx` and `rx`.

The air has no gradient. So the sender adds a little noise to its points, and moves each towards
the perturbations that gave the receiver a lower loss: the policy gradient of Aoudia and Hoydis,
"Model-free training of end-to-end communication systems" (2019).

For real radios, give `Air` their device strings and a frequency that you may use.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

import mynah
import numpy as np
import torch
from mynah.pytorch import Demapper, mlp, to_modem
from torch import Tensor

BITS = 6
# The variance of the sender's perturbations.
EXPLORATION = 0.015
# This path leaves an Es/N0 of about 10 dB, which suits 6 bits at code rate 1/2.
LOSS_DB = "51.3"
FREQUENCY = "2.45G"
LABEL_BITS = (torch.arange(2**BITS)[:, None] >> torch.arange(BITS - 1, -1, -1) & 1).float()


def unit_energy(points: Tensor) -> Tensor:
    centred = points - points.mean()
    return centred / centred.abs().square().mean().sqrt()


def cross_entropy(llrs: Tensor, labels: Tensor) -> Tensor:
    """For each symbol, in bits. BITS less its mean is the bit-wise mutual information (BMI)."""
    signs = 2 * LABEL_BITS[labels] - 1
    return torch.nn.functional.softplus(signs * llrs).sum(-1) / math.log(2)


def send(air: mynah.Air, symbols: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The symbols that arrived, their noise variances, and which ones they are."""
    heard, noise, lost = map(torch.from_numpy, air(symbols))
    return heard[~lost], noise[~lost], ~lost


def train(air: mynah.Air, start: Tensor, steps: int, batch: int) -> tuple[Tensor, Demapper]:
    weights = start.clone().requires_grad_()
    demapper = Demapper(mlp(3, 64, 64, BITS))
    optimizer = torch.optim.Adam(demapper.parameters())
    optimizer.add_param_group({"params": [weights]})
    for step in range(steps):
        # The demapper first learns the starting points, and at the end the final ones.
        progress = step / steps
        explores = 0.1 < progress < 0.85
        optimizer.param_groups[0]["lr"] = 0.01 * min(1, 4 * (1 - progress))
        optimizer.param_groups[1]["lr"] = 0.012 * (1 - progress)

        labels = torch.randint(2**BITS, (batch,))
        points = unit_energy(weights)[labels]
        offsets = math.sqrt(EXPLORATION * explores) * torch.randn(batch, dtype=torch.complex64)
        heard, noise, arrived = send(air, points.detach() + offsets)
        labels, points, offsets = labels[arrived], points[arrived], offsets[arrived]
        losses = cross_entropy(demapper(heard, noise + EXPLORATION * explores), labels)

        objective = losses.mean()
        if explores:
            # The gradient of this is that of the perturbations' log-likelihood, times the loss.
            advantages = losses.detach() - losses.detach().mean()
            objective += (advantages * 2 * (offsets.conj() * points).real / EXPLORATION).mean()
        optimizer.zero_grad()
        torch.autograd.backward(objective)
        optimizer.step()
        if step % (steps // 5) == 0:
            print(f"step {step:4}: BMI {BITS - losses.detach().mean():.3f} bits a symbol")
    return unit_energy(weights).detach(), demapper


def measure(air: mynah.Air, modem: mynah.Modem, demapper: str) -> tuple[float, float]:
    """A modem's BMI over the air, and the Es/N0 in dB that it met."""
    labels = torch.randint(2**BITS, (1_000_000,))
    heard, noise, arrived = send(air, torch.from_numpy(modem.points)[labels])
    llrs = torch.from_numpy(modem.demap(heard, noise, demapper))
    return BITS - float(cross_entropy(llrs, labels[arrived]).mean()), -10 * float(
        noise.mean().log10()
    )


def deploy(model: Path, folder: Path) -> bool:
    """Whether a file crosses from `mynah tx` to `mynah rx` with that model."""
    sent, copy = folder / "sent.bin", folder / "copy.bin"
    sent.write_bytes(np.random.default_rng(1).bytes(200_000))
    with mynah.VirtualAir("--wait-for", "2", "--loss", "47") as medium:

        def command(name: str, *flags: str | Path) -> list[str | Path]:
            radio = ["--radio", medium.radio(name), "--freq", FREQUENCY]
            return [sys.executable, "-m", "mynah", name, "--modem", model, *radio, *flags]

        with subprocess.Popen(command("rx", "--output", copy, "--duration", "1")) as receiver:
            subprocess.run(command("tx", "--input", sent), check=True)
    return receiver.returncode == 0 and copy.read_bytes() == sent.read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--batch", type=int, default=12_000)
    parser.add_argument("--out", type=Path, default=Path("autoencoder.safetensors"))
    args = parser.parse_args()
    torch.manual_seed(1)
    # The radios need the other cores.
    torch.set_num_threads(1)

    qam = mynah.Modem("qam64")
    with (
        mynah.VirtualAir("--loss", LOSS_DB) as medium,
        mynah.Air(medium.radio("sender"), medium.radio("receiver"), freq=FREQUENCY) as air,
    ):
        before, snr_db = measure(air, qam, "exact")
        points, demapper = train(air, torch.from_numpy(qam.points), args.steps, args.batch)
        learned = to_modem(points, demapper, snr_db=snr_db)
        after, _ = measure(air, learned, "compiled")
    print(f"At {snr_db:.1f} dB the BMI is {before:.3f} with 64-QAM, and {after:.3f} as learned.")

    learned.save(args.out)
    if not deploy(args.out, args.out.parent):
        sys.exit("The file did not arrive.")
    print(f"A file crossed from tx to rx with {args.out}.")


if __name__ == "__main__":
    main()
