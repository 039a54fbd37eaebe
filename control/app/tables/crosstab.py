"""One series laid out as years by months (or quarters, or weeks)."""

from dataclasses import replace

from .grid import Cell, quote, show
from .kinds import is_year, period_rank
from .numerals import whole_number
from .periods import SURE, readings
from .table import Column, Table
from .words import is_summary


def unfold(table: Table) -> Table:
    """The table as columns of year, part of the year and value, if it is such a cross table."""
    side = table.columns[0]
    top = [c for c in table.columns[1:] if not is_summary(c.heading)]
    records = [i for i, cell in enumerate(side.cells) if _is_year(cell) or _is_part(cell)]
    labels, headings = [side.cells[i] for i in records], [c.heading for c in top]
    if len(top) < 2 or not records:
        return table
    years_on_top = all(map(_is_year, headings)) and all(map(_is_part, labels))
    if not years_on_top and not (
        all(map(_is_year, labels)) and period_rank(headings) and all(map(_is_part, headings))
    ):
        return table
    others = sorted(set(range(len(side.cells))) - set(records))
    if any(not is_summary(show(side.cells[i])) and i < records[-1] for i in others):
        return table
    cells = [(i, column) for i in records for column in top]
    sides: list[Cell] = [side.cells[i] for i, _ in cells]
    tops: list[Cell] = [column.heading for _, column in cells]
    years, parts = (tops, sides) if years_on_top else (sides, tops)
    values = [column.cells[i] for i, column in cells]
    columns = [
        Column(side.position, "year", years),
        Column(side.position, "period", parts),
        Column(top[0].position, "value", values, sources=[c.position for _, c in cells]),
    ]
    notes = [*table.notes, "The table is years by parts of the year, and was read as one series."]
    left_out = [c.heading for c in table.columns[1:] if c not in top]
    if left_out := left_out + [show(side.cells[i]) for i in others]:
        notes.append(f"Left out of it: {', '.join(map(quote, left_out[:8]))}.")
    return replace(table, columns=columns, lines=[table.lines[i] for i, _ in cells], notes=notes)


def _is_year(cell: Cell) -> bool:
    return is_year(whole_number(cell))


def _is_part(cell: Cell) -> bool:
    period = readings(cell).get(SURE)
    return period is not None and period.number is not None and period.grain != "period"
