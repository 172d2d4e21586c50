"""Plots the channel in a recording: over frequency, over delay, and over time.

    mynah loopback --channel walking --efficiency 2 --snr 25 --frames 400 --record room.cf32
    python plot_channel.py room.cf32 --out room.png

It reads raw cf32. For any other recording, `mynah rx --symbols-out` gives the same arrays.
"""

import argparse
import sys

import mynah
import numpy as np
from matplotlib.figure import Figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("--rate", type=float, default=20e6)
    parser.add_argument("--out", default="channel.png")
    args = parser.parse_args()

    frames = mynah.receive(np.memmap(args.recording, np.complex64, "r"), rate=args.rate)
    if not frames:
        sys.exit(f"No frame arrived; `mynah inspect {args.recording}` says why.")
    channel = np.array([frame.channel for frame in frames])
    gains_db = 20 * np.log10(np.abs(channel))
    hz = frames[0].frequencies_hz
    times_ms = np.array([frame.start for frame in frames]) / args.rate * 1e3

    # The window keeps each path's sidelobes from hiding weaker ones.
    delays = np.linspace(-8, 16, 200) / args.rate
    responses = (channel * np.hanning(len(hz))) @ np.exp(2j * np.pi * np.outer(hz, delays))
    profile = (np.abs(responses) ** 2).mean(0)

    figure = Figure(figsize=(13, 4), layout="constrained")
    first, paths, history = (figure.add_subplot(1, 3, place) for place in (1, 2, 3))
    first.plot(hz / 1e6, gains_db[0], ".-")
    first.set(title="The first frame's channel", xlabel="MHz from the centre", ylabel="dBFS")
    paths.plot(delays * 1e9, 10 * np.log10(profile / profile.max()))
    paths.set(title="Power delay profile", xlabel="ns", ylabel="dB", ylim=(-50, 2))
    picture = history.pcolormesh(times_ms, hz / 1e6, gains_db.T, shading="nearest")
    history.set(title="Each frame's channel", xlabel="ms", ylabel="MHz from the centre")
    figure.colorbar(picture, label="dBFS")
    figure.savefig(args.out)
    print(f"Drew the channel of {len(frames)} frames in {args.out}.")


if __name__ == "__main__":
    main()
