"""Makes the papers' tables and curves again. docs/papers.md says which file is which figure.

FOLDER gets tables.md, and for each figure a page, a plot and a CSV file. Models that
are not shipped are trained there, and kept for the next run.

usage: reproduce.py MYNAH FOLDER [PAPER ...]
"""

import sys
from pathlib import Path

from papers import cammerer, davey, gupta, matsumine, xiang
from papers.lab import Lab

PAPERS = {
    "cammerer": cammerer.reproduce,
    "xiang": xiang.reproduce,
    "gupta": gupta.reproduce,
    "matsumine": matsumine.reproduce,
    "davey": davey.reproduce,
}


def main() -> None:
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PAPERS):
        sys.exit(f"{__doc__}\nThe papers are {', '.join(PAPERS)}.")
    lab, tables = Lab(Path(sys.argv[1]).resolve(), Path(sys.argv[2])), ""
    (lab.folder / "models").mkdir(parents=True, exist_ok=True)
    for paper in sys.argv[3:] or PAPERS:
        table = f"## {paper.title()}\n\n| What | Paper | Mynah |\n|---|---|---|\n"
        table += "".join(f"| {what} | {a} | {b:.2f} |\n" for what, a, b in PAPERS[paper](lab))
        print(table, flush=True)
        tables += table + "\n"
    (lab.folder / "tables.md").write_text(tables)


if __name__ == "__main__":
    main()
