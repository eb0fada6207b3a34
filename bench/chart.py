"""A bar chart as SVG: a group of bars for each workload, each scaled to the longest in its group."""

from html import escape

COLOURS = ["#1f6fb2", "#d9822b", "#8a8f98", "#3d9970", "#9c5bb8", "#c0392b", "#b8a000"]
LABEL_WIDTH, BAR_WIDTH, BAR_HEIGHT, GAP = 190, 430, 14, 12


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def bar(x: float, y: float, width: float, position: int) -> str:
    colour = COLOURS[position % len(COLOURS)]
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{BAR_HEIGHT - 2}" fill="{colour}"/>'


def bar_chart(title: str, groups: dict[str, dict[str, float]]) -> str:
    systems = list(next(iter(groups.values())))
    parts = [text(10, 20, title)]
    for position, system in enumerate(systems):
        parts += [bar(10 + 135 * position, 32, 12, position), text(26 + 135 * position, 42, system)]
    y = 60
    for label, rates in groups.items():
        parts.append(text(LABEL_WIDTH - 8, y + 10, label, "end"))
        for position, system in enumerate(systems):
            width = BAR_WIDTH * rates[system] / max(rates.values())
            parts += [bar(LABEL_WIDTH, y, width, position),
                      text(LABEL_WIDTH + width + 5, y + 10, f"{rates[system]:,.0f}")]
            y += BAR_HEIGHT
        y += GAP
    full_width = max(LABEL_WIDTH + BAR_WIDTH + 70, 20 + 135 * len(systems))
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="{full_width}" height="{y}" font-family="sans-serif" '
            f'font-size="12"><rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n")
