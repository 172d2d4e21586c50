"""Runs Sionna's 5G NR code and 16-QAM over Mynah's air, beside Sionna's own AWGN channel.

`Air` stands where a channel model would. It takes a tensor of symbols, and gives them back with
their noise variances. Sionna's LLRs have the opposite sign to Mynah's, but here none pass between.

For real radios, give `Air` their device strings and a frequency that you may use.
"""

import argparse

import mynah
import torch
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

BITS, K, N = 4, 1000, 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=500)
    blocks = parser.parse_args().blocks
    encoder = LDPC5GEncoder(K, N)
    mapper, demapper = Mapper("qam", BITS), Demapper("app", "qam", BITS)
    decoder = LDPC5GDecoder(encoder)
    bits = BinarySource()([blocks, K])
    sent = mapper(encoder(bits))

    def block_error_rate(symbols: torch.Tensor, noise: torch.Tensor) -> float:
        return float((decoder(demapper(symbols, noise)) != bits).any(1).float().mean())

    for loss_db in ["56", "54.5", "53"]:
        with mynah.VirtualAir("--loss", loss_db) as medium:
            with mynah.Air(medium.radio("a"), medium.radio("b"), freq="2.45G") as air:
                heard, noise, lost = map(torch.from_numpy, air(sent))
        usual = noise[~lost].mean()
        on_air = block_error_rate(heard, noise.clamp(max=1e6))
        in_theory = block_error_rate(AWGN()(sent, usual), usual)
        snr_db = -10 * usual.log10()
        print(f"At {snr_db:.1f} dB, {on_air:.3f} of the blocks fail; on AWGN, {in_theory:.3f}.")


if __name__ == "__main__":
    main()
