"""Trains a small neural receiver on the grid, and measures it inside Mynah's receiver.

It goes from the raw cells to LLRs: a learned filter over the training symbols' subcarriers, another
along the pilots' phase, and an MLP as the demapper. `mynah.compare` then gives it and the built-in
receiver the very same samples.
"""

import argparse

import mynah
import numpy as np
import torch
from mynah.pytorch import Demapper, mlp
from torch import Tensor

MODEM, CODE, CHANNEL = "qam16", "wifi-1944-12", "b210"
SUBCARRIERS, BITS, REACH = 54, 4, 10


class NeuralReceiver(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        places = torch.arange(SUBCARRIERS)
        near = torch.exp(-((places[:, None] - places) ** 2) / 2.0)
        self.across = torch.nn.Parameter((near / near.sum(0)).to(torch.complex64))
        self.along = torch.nn.Parameter(torch.ones(1, 1, 2 * REACH + 1))
        self.demapper = Demapper(mlp(3, 32, 32, BITS))

    def forward(self, grid: mynah.Cells) -> Tensor:
        cells, known = torch.from_numpy(grid.cells[0]), torch.from_numpy(grid.known)
        seen = cells * known.conj()
        # The phase of each symbol, from its own pilots and its neighbours'.
        turns = torch.view_as_real((seen * (seen[:2].mean(0) @ self.across).conj()).sum(1))
        turns = torch.conv1d(turns.T[:, None], self.along, padding=REACH)[:, 0]
        phasors = torch.complex(turns[0], turns[1]).sgn()[:, None]
        # The channel of each subcarrier, from all of its known cells.
        channel = ((seen / phasors).sum(0) / known.abs().square().sum(0)) @ self.across * phasors
        noise = (cells - channel * known)[known != 0].abs().square().mean()
        is_data = torch.from_numpy(grid.is_data)
        gains = channel[is_data]
        llrs: Tensor = self.demapper(cells[is_data] / gains, noise / gains.abs().square())
        return llrs


def train(steps: int) -> NeuralReceiver:
    rng = np.random.default_rng(1)
    grids = []
    for seed, snr_db in enumerate(np.linspace(5, 10, 12)):
        data = rng.bytes(15_000)
        samples = mynah.transmit(data, modem=MODEM, code=CODE, gap=500)
        # With the data that was sent, the frames that fail have their labels too.
        grids += mynah.grids(mynah.Channel(CHANNEL, snr_db=snr_db, seed=seed)(samples), data=data)
    receiver = NeuralReceiver()
    optimizer = torch.optim.Adam(receiver.parameters())
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.005 * (1 - step / steps)
        grid = grids[rng.integers(len(grids))]
        signs = 2 * torch.from_numpy(grid.bits).float() - 1
        loss = torch.nn.functional.softplus(signs * receiver(grid)).mean()
        optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
    return receiver.requires_grad_(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--frames", type=int, default=400)
    parser.add_argument("--plot", default="neural-receiver.svg")
    args = parser.parse_args()
    torch.manual_seed(1)
    torch.set_num_threads(1)
    receiver = train(args.steps)

    def demapper(frame: mynah.Symbols) -> Tensor | None:
        return None if frame.grid is None else receiver(frame.grid)

    schemes = {"neural": mynah.Stages(demapper=demapper)}
    result = mynah.compare(schemes, modem=MODEM, code=CODE, channel=CHANNEL, frames=args.frames)
    print(result)
    result.save(args.plot, f"{MODEM} with {CODE} on {CHANNEL}")


if __name__ == "__main__":
    main()
