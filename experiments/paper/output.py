"""Figures and tables, in one style."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Row = dict[str, Any]
Tables = dict[str, list[Row]]

EXACT = {"color": "black", "linewidth": 0.8, "linestyle": "--"}


@contextmanager
def figure(path: Path, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
    """Axes to draw on, saved to `path` on leaving."""
    size = (6, 3.6) if columns == 1 else (9.5, 0.4 + 2.8 * rows)
    drawing = Figure(figsize=size, dpi=90, layout="constrained")
    yield drawing.subplots(rows, columns, **options)
    drawing.savefig(path, pil_kwargs={"optimize": True})


def markdown(tables: Tables) -> str:
    lines = []
    for title, rows in tables.items():
        body = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        lines += [f"## {title}", "", *(f"| {' | '.join(map(str, row))} |" for row in body), ""]
    return "\n".join(lines)
