"""Draws shannon.py's figure: efficiency against SNR, and beside it the distance from Shannon.

It has no background, and its colours read on white and on black.
"""

import math
from dataclasses import dataclass

# Information bits in a symbol, and the Es/N0 in dB that they need.
Curve = list[tuple[float, float]]

WIDTH, HEIGHT = 860, 480
TOP, BOTTOM = 48, 428
MOST_BITS = 7.25
INK = "#7d8590"
COLOURS = {"Shannon": INK, "Mynah": "#e8590c", "5G NR": "#2f81f7", "802.11n": "#2da44e"}


def shannon_db(efficiency: float) -> float:
    """The least Es/N0 at which AWGN carries this many bits in a complex symbol."""
    return 10 * math.log10(2**efficiency - 1)


def height(bits: float) -> float:
    return BOTTOM - (BOTTOM - TOP) * bits / MOST_BITS


def text(x: float, y: float, words: object, anchor: str = "middle", more: str = "") -> str:
    return f"<text x='{x:.1f}' y='{y:.1f}' text-anchor='{anchor}'{more}>{words}</text>"


def line(points: list[tuple[float, float]], style: str) -> str:
    places = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f"<polyline points='{places}' fill='none' {style}/>"


def series(name: str, points: list[tuple[float, float]]) -> list[str]:
    """The schemes differ in their marks too, for a reader who cannot tell the colours apart."""
    colour = COLOURS[name]
    marks = {"Mynah": "m-3,0a3,3 0 1,0 6,0a3,3 0 1,0-6,0", "5G NR": "m-2.5,-2.5h5v5h-5z"}
    mark = marks.get(name, "m0,-4l4,7h-8z")
    dashes = " stroke-dasharray='5 4'" if name == "802.11n" else ""
    parts = [line(points, f"stroke='{colour}' stroke-width='1.8'{dashes}")]
    if name != "Shannon":
        path = "".join(f"M{x:.1f},{y:.1f}{mark}" for x, y in points)
        parts.append(f"<path d='{path}' fill='{colour}'/>")
    return parts


@dataclass(frozen=True)
class Panel:
    left: int
    right: int
    # Decibels.
    ticks: range
    label: str

    def place(self, db: float) -> float:
        share = (db - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return self.left + (self.right - self.left) * share

    def draw(self, curves: dict[str, Curve]) -> list[str]:
        faint = f"stroke='{INK}' stroke-opacity='0.25'"
        parts = [text((self.left + self.right) / 2, BOTTOM + 42, self.label)]
        for db in self.ticks:
            x = self.place(db)
            parts += [line([(x, TOP), (x, BOTTOM)], faint), text(x, BOTTOM + 20, db)]
        for bits in range(math.ceil(MOST_BITS)):
            y = height(bits)
            parts.append(line([(self.left, y), (self.right, y)], faint))
            parts.append(text(self.left - 9, y + 5, bits, "end"))
        for name, curve in reversed(curves.items()):
            parts += series(name, [(self.place(db), height(bits)) for bits, db in curve])
        return parts


def legend(names: list[str], left: float) -> list[str]:
    parts = []
    for row, name in enumerate(names):
        y = TOP + 34 + 22 * row
        parts += series(name, [(left, y), (left + 28, y)])
        parts.append(text(left + 38, y + 5, name, "start", f" fill='{COLOURS[name]}'"))
    return parts


def draw(title: str, measured: dict[str, Curve]) -> str:
    limit = [
        (bits, shannon_db(bits)) for bits in (i / 20 for i in range(3, int(20 * MOST_BITS) + 1))
    ]
    curves = {"Shannon": limit, **measured}
    gaps = {name: [(bits, db - shannon_db(bits)) for bits, db in c] for name, c in curves.items()}
    widest = max(db for curve in gaps.values() for _, db in curve)
    snr = Panel(56, 560, range(-10, 26, 5), "Es/N0, dB")
    gap = Panel(610, 845, range(math.ceil(widest) + 1), "From Shannon's limit, dB")
    parts = [
        f"<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' "
        f"font-family='sans-serif' font-size='14' fill='{INK}'>",
        text(WIDTH / 2, 24, title, more=" font-size='16'"),
        text(-(TOP + BOTTOM) / 2, 20, "Information bits a symbol", more=" transform='rotate(-90)'"),
        *snr.draw(curves),
        *gap.draw(gaps),
        *legend(list(curves), snr.left + 16),
        "</svg>\n",
    ]
    return "\n".join(parts)
