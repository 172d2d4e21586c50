"""Models to and from PyTorch. Nothing else in the package imports it."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from .errors import UsageError
from .modems import Modem, ModemLike, as_modem

# The noise variances that a network tells apart, from 36 dB down to -12 dB. This and all the
# scaling below are part of the model format.
NOISE_RANGE = (2.5e-4, 15.85)
FEATURES = 3


def mlp(*widths: int) -> nn.Sequential:
    """Linear layers between these widths, with a ReLU after each but the last."""
    layers = [part for a, b in pairwise(widths) for part in (nn.Linear(a, b), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def _gain(noise: Tensor) -> Tensor:
    return (1 + 1 / noise.clamp(*NOISE_RANGE)).sqrt()


class Demapper(nn.Module):
    """From complex symbols and their noise variances to LLRs, just as the radio computes them.

    `network` is an MLP from three features to one output for each bit. The features are I and Q
    times 3/sqrt(1 + N0), and (SNR in dB - 10)/10. Its outputs times sqrt(1 + SNR) are the LLRs. A
    network for iterative demapping also takes tanh(prior/2) for each bit.
    """

    def __init__(self, network: nn.Sequential) -> None:
        super().__init__()
        self.network = network

    def forward(
        self, symbols: Tensor, noise: Tensor | float, priors: Tensor | None = None
    ) -> Tensor:
        n0 = torch.as_tensor(noise, device=symbols.device).float().expand(symbols.shape)[..., None]
        scaled = torch.view_as_real(symbols) * 3 / (1 + n0.clamp(min=NOISE_RANGE[0])).sqrt()
        inputs = [scaled.clamp(-30, 30), -n0.clamp(*NOISE_RANGE).log10() - 1]
        extra = _linear_layers(self.network)[0].in_features - FEATURES
        if extra > 0:
            given = scaled.new_zeros(*symbols.shape, extra) if priors is None else priors
            inputs.append((given / 2).tanh())
        outputs: Tensor = self.network(torch.cat(inputs, -1))
        return outputs * _gain(n0)


class AxisDemapper(nn.Module):
    """The same for a probabilistically shaped model, whose one network serves I and then Q."""

    def __init__(self, network: nn.Sequential, efficiency: float) -> None:
        super().__init__()
        self.network = network
        self.efficiency = efficiency

    def forward(self, symbols: Tensor, noise: Tensor | float) -> Tensor:
        n0 = torch.as_tensor(noise, device=symbols.device).float().clamp(1e-6, 1e6)
        n0 = n0[..., None].expand(*symbols.shape, 2)
        margin = 1 / (n0 * (2**self.efficiency - 1))
        scale = 2 / (1 + n0).sqrt()
        y = (torch.view_as_real(symbols) * scale).clamp(-20, 20)
        power, amplitude = [(x - 1) / (x + 1) for x in (margin, margin.sqrt())]
        outputs: Tensor = self.network(torch.stack([y.abs(), power, 2 * amplitude], -1))
        bits = outputs.shape[-1]
        gains = [y / scale / n0] + [(1 + margin) * 2 ** (bits - bit) for bit in range(1, bits)]
        return (outputs * torch.stack(gains, -1)).flatten(-2)


def _linear_layers(network: nn.Module) -> list[nn.Linear]:
    parts = list(network) if isinstance(network, nn.Sequential) else [network]
    linear = [part for part in parts[::2] if isinstance(part, nn.Linear)]
    if 2 * len(linear) != len(parts) + 1 or not all(isinstance(p, nn.ReLU) for p in parts[1::2]):
        found = ", ".join(type(part).__name__ for part in parts)
        raise UsageError(
            f"the network is {found}; give a Sequential of Linear layers with ReLUs between"
        )
    return linear


def to_modem(
    points: Tensor, demapper: nn.Module, *, snr_db: float, code_rate: float = 0.5
) -> Modem:
    """A modem from points of unit mean energy, and the demapper trained for them at about `snr_db`.

    `demapper` is a `Demapper`, or a plain MLP from I and Q to LLRs. The plain one gives the same
    LLRs at `snr_db`, and they are scaled for other SNRs.
    """
    network = demapper.network if isinstance(demapper, Demapper) else demapper
    layers: list[tuple[Tensor, Tensor]] = [
        (part.weight, torch.zeros(part.out_features) if part.bias is None else part.bias)
        for part in _linear_layers(network)
    ]
    if not isinstance(demapper, Demapper):
        weight, bias = layers[0]
        if weight.shape[1] != 2:
            raise UsageError(
                f"a plain network takes I and Q, and this has {weight.shape[1]} inputs; "
                "to give it the SNR too, train it inside a Demapper"
            )
        n0 = 10 ** (-snr_db / 10)
        layers[0] = (nn.functional.pad(weight * math.sqrt(1 + n0) / 3, (0, 1)), bias)
        gain = float(_gain(torch.tensor(n0)))
        layers[-1] = (layers[-1][0] / gain, layers[-1][1] / gain)
    return Modem.from_network(points, layers, snr_db=snr_db, code_rate=code_rate)


def from_modem(modem: ModemLike) -> tuple[Tensor, Demapper | AxisDemapper]:
    """A learned modem's complex points, and its demapper with the trained weights."""
    opened = as_modem(modem)
    layers = opened.layers
    network = mlp(layers[0][0].shape[1], *(len(bias) for _, bias in layers))
    for part, (weight, bias) in zip(_linear_layers(network), layers, strict=True):
        part.load_state_dict({"weight": torch.from_numpy(weight), "bias": torch.from_numpy(bias)})
    points = torch.from_numpy(opened.points)
    if opened.efficiency is None:
        return points, Demapper(network)
    return points, AxisDemapper(network, opened.efficiency)
