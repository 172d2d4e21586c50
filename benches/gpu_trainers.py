"""Holds each trainer's result on a GPU to its result on the CPU.

Both get the same seed and a few steps. The two models must lie much closer to each other than to
the model that twice the steps give, so a GPU that trained nothing, or something else, fails.
`demapper` and `air` need so many steps that rounding alone parts their weights. Their BMIs must lie
much closer to each other than to the start's.

usage: gpu_trainers.py MYNAH MYNAH_WITH_GPU [TRAINER ...]
"""

import array
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

MOST_SHARE = 0.1
# Each trainer's flags, and its steps.
TRAINERS = {
    "shape": ("--bits 3", 10),
    "urc": ("--bits 2", 10),
    "relay": ("--bits 2 --length 2 --search-steps 1", 5),
    "two-way": ("--bits 1 --snr 5 --hidden 8", 10),
    "multirate": ("--bits 2 --lengths 2,4 --packing-steps 2 --receiver-steps 2", 3),
    "demapper": ("--recording frames.sigmf-meta --modem learned4", 100),
    "air": ("--role both --modem learned4 --channel b210 --snr 7", 8),
}
BY_BMI = ("demapper", "air")


def weights(path: Path) -> list[float]:
    """All the 32-bit floats in a safetensors file, by the names of their tensors."""
    content = path.read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    values = array.array("f")
    for _, tensor in sorted(json.loads(content[8:start]).items()):
        if tensor.get("dtype") == "F32":
            first, end = tensor["data_offsets"]
            values.frombytes(content[start + first : start + end])
    return list(values)


def main(cpu: Path, gpu: Path, names: list[str], folder: Path) -> None:
    def run(mynah: Path, line: str) -> Any:
        command = [str(mynah), *line.split(), "--json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode != 0:
            sys.exit(f"mynah {line}\n{done.stderr}")
        return json.loads(done.stdout)

    def train(name: str, device: str, times: int = 1) -> tuple[list[float], Any]:
        (flags, steps), out = TRAINERS[name], f"{name}-{device}-{times}"
        line = f"train {name} {flags} --steps {times * steps} --device {device} --out {out}"
        result = run(gpu if device == "gpu" else cpu, line)
        return weights(folder / out), result

    def difference(name: str) -> float:
        """Between the two devices, as a share of what the training does."""
        (own, result), (other, other_result) = train(name, "cpu"), train(name, "gpu")
        if name in BY_BMI:
            gain = result["bmi_after"] - result["bmi_before"]
            return float(abs(other_result["bmi_after"] - result["bmi_after"]) / gain)
        return math.dist(own, other) / math.dist(own, train(name, "cpu", 2)[0])

    (folder / "noisy.toml").write_text("linewidth_hz = 3000")
    channel = "--channel noisy.toml --snr 25"
    run(cpu, f"loopback --modem learned4 {channel} --frames 30 --record frames.sigmf-meta")
    failed = []
    for name in names:
        share = difference(name)
        print(f"{name:10} differs by {share:.1e} of what the training does", flush=True)
        if not share < MOST_SHARE:
            failed.append(name)
    if failed:
        sys.exit(f"the GPU's result differs for {', '.join(failed)}")


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(TRAINERS):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        programs = [Path(given).resolve() for given in sys.argv[1:3]]
        main(programs[0], programs[1], sys.argv[3:] or list(TRAINERS), Path(scratch))
