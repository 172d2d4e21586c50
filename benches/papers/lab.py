"""Runs Mynah in the folder that the figures go to."""

import csv
import json
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# What is compared, the paper's figure, and ours.
Row = tuple[str, float, float]


@dataclass
class Lab:
    program: Path
    folder: Path

    def run(self, flags: str, *more: str) -> Any:
        command = [str(self.program), *flags.split(), *more, "--json"]
        done = subprocess.run(command, cwd=self.folder, stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout)

    def train(self, name: str, flags: str) -> tuple[str, Any]:
        """A model's file, and what its training said. Its page has the learning curve."""
        model, record = f"models/{name}.safetensors", self.folder / f"models/{name}.json"
        if not record.exists():
            result = self.run(f"train {flags} --out {model} --report models/{name}.html")
            record.write_text(json.dumps(result))
        return model, json.loads(record.read_text())

    def figure(self, name: str, title: str, common: str, curves: dict[str, str]) -> list[Any]:
        """Simulates each curve, with its own flags after the common ones, and draws them all.

        It has bit error rates if the title says so. NAME-blocks or NAME-bits has the other kind.
        """
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        results = [self.run(f"sim {common} {flags}") for flags in curves.values()]
        files = [f"{name}/{curve}.json" for curve in curves]
        for file, result in zip(files, results, strict=True):
            (self.folder / file).write_text(json.dumps(result))
        rate = "--ber" if "bit error" in title else ""
        self.run(f"analyze curves {outputs(name)} {rate}", f"--title={title}", *files)
        if "--two-way" not in common:
            other, flag = ("blocks", "") if rate else ("bits", "--ber")
            self.run(f"analyze curves {outputs(f'{name}-{other}')} {flag}", *files)
        return results

    def analyze(self, name: str, flags: str) -> Any:
        return self.run(f"analyze {flags} {outputs(name)}")

    def table(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        with (self.folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)

    def packings(self, name: str, modems: dict[str, str]) -> dict[str, float]:
        """Writes a table of each modem's distances and moments, and returns the least distances."""
        keys = ["minimum_distance", "mean_distance", "second_moment", "fourth_moment"]
        keys += ["figure_of_merit"]
        found = {
            what: self.run(f"analyze packing --snr 0 --modem {m}") for what, m in modems.items()
        }
        rows = [[what, *(packing[key] for key in keys)] for what, packing in found.items()]
        self.table(name, [["modem", *keys], *rows])
        return {what: packing["minimum_distance"] for what, packing in found.items()}

    def needs(self, flags: str, unit: str = "ebn0_db") -> float:
        return float(self.run(f"sim {flags}")["target"][unit])


def outputs(name: str) -> str:
    return f"--report {name}.html --plot {name}.svg --csv {name}.csv"
