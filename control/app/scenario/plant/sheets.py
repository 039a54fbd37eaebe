"""Lines, products, a bill of materials and a calendar that stand in tables, and not in TOML."""

import copy
import dataclasses
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ....formatting import counted, listed
from ...errors import InputError
from ...tables import Records, read_records
from ..fields import Positive, dotted
from ..schema import Product, Scenario, Sheet, SpecialDays
from ..validation import complaint_about, validate
from .names import unknown

Keys = tuple[str, ...]

# The headings of each key's column. Letter case, spacing and units in brackets do not count.
_LINES = {
    "name": "line; resource; work center; work centre; name",
    "lead_time": "lead time",
    "capacity": "capacity",
    "sharpness": "sharpness",
    "local_share": "local share",
    "uptime": "uptime",
    "capacity_factor": "capacity factor",
    "working_days": "working days",
    "max_wip": "max wip",
    "overtime.max": "max overtime; overtime max; overtime",
    "overtime.cost": "overtime cost",
}
_PRODUCTS = {
    "name": "product; item; sku; part; material; article; name",
    "line": "line; resource; work center; work centre",
    "work": "work",
    "pace": "pace",
    "initial_wip": "initial wip; wip",
    "initial_inventory": "initial inventory; inventory; stock; on hand; initial stock",
    "yield_loss.line_yield": "line yield; yield",
    "yield_loss.rate": "loss rate",
    "holding_cost": "holding cost",
    "backlog_cost": "backlog cost",
    "wip_cost": "wip cost",
    "release_cost": "release cost",
    "safety_stock": "safety stock",
    "safety_stock.days": "days of cover; safety days",
    "demand_error": "demand error; forecast error",
    "release.min": "min release; release min; min",
    "release.max": "max release; release max; max",
    "release.lot_size": "lot size",
    "release.max_change": "max change",
    "release.max_wip": "max wip",
    "release.previous": "previous release; previous",
}
_BILL = {
    "product": "product; parent; parent item; assembly; item",
    "component": "component; input; child; component item; part",
    "quantity": "quantity; units; qty; quantity per; qty per; quantity per unit; per unit",
}
_CALENDAR = {
    "first": "first day; first; from; date; start; day",
    "last": "last day; last; to; until; end",
    "line": "line; resource; work center; work centre",
    "uptime": "uptime",
    "capacity_factor": "capacity factor",
}
_REMARKS = ("note", "notes", "comment", "comments", "description", "reason", "name", "unit")
_TEXTS = ("name", "line", "working_days", "product", "component")
_SHARES = (
    "yield_loss.line_yield",
    "yield_loss.rate",
    "uptime",
    "capacity_factor",
    "overtime.max",
    "local_share",
)


class _Input(NamedTuple):
    product: str
    component: str
    units: float
    product_place: str
    component_place: str


@dataclasses.dataclass
class Sheets:
    """A scenario's data with its tables' rows in their places.

    Attributes:
        places: The cell or row of each key that came from a table.
        bill: The rows of the bill of materials. They may name products that only the demand has,
            so `with_bill` adds them once that has been read.
    """

    data: dict[str, Any]
    folder: Path
    places: dict[Keys, str] = dataclasses.field(default_factory=dict)
    bill: list[_Input] = dataclasses.field(default_factory=list)
    notes: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    files: list[Path] = dataclasses.field(default_factory=list)

    def place(self, keys: list[str]) -> str:
        """A key's name, after its cell if it has one, or else its row."""
        found = self.places.get(tuple(keys)) or self.places.get(tuple(keys[:2]))
        return f"{found}: `{dotted(*keys[2:] or keys)}`" if found else f"`{dotted(*keys)}`"

    def with_bill(self, scenario: Scenario, names: tuple[str, ...]) -> Scenario:
        """The scenario with the bill of materials among its products' inputs."""
        if self.bill and not names:
            raise InputError("[bill_of_materials] has no products. Add them, as [products.NAME].")
        inputs: dict[str, dict[str, float]] = {}
        for row in self.bill:
            if row.product not in names:
                mend = "Add it to the products, or remove the row."
                raise unknown("product", row.product, names, row.product_place, mend)
            own = scenario.products.get(row.product)
            if own and row.component in (own.inputs or ()):
                raise InputError(
                    f"{row.component_place}: `{dotted('products', row.product, 'inputs')}` has "
                    f'"{row.component}" too. Keep one of them.'
                )
            taken = inputs.setdefault(row.product, dict(own.inputs or {}) if own else {})
            if row.component in taken:
                self.warnings.append(
                    f'{row.component_place}: "{row.product}" takes "{row.component}" in an earlier '
                    "row too. The quantities were added."
                )
            taken[row.component] = taken.get(row.component, 0.0) + row.units
            self.places["products", row.product, "inputs", row.component] = row.component_place
        products = dict(scenario.products)
        for name, taken in inputs.items():
            products[name] = (products.get(name) or Product()).model_copy(update={"inputs": taken})
        return scenario.model_copy(update={"products": products})

    def add_named_rows(self, table: str, columns: Mapping[str, str], sheet: Sheet) -> None:
        found: dict[str, Any] = {}
        for cells, places in self._rows(table, columns, sheet, "name"):
            name = cells.pop("name")
            if name in found:
                raise InputError(
                    f'{places["name"]}: "{name}" has a row already '
                    f"({self.places[table, name]}). Keep one."
                )
            if "safety_stock" in cells and "safety_stock.days" in cells:
                raise InputError(
                    f"{places['safety_stock.days']}: this row has both a safety stock and days "
                    "of cover. Keep one."
                )
            self.places[table, name] = places["name"]
            found[name] = copy.deepcopy(self.data[table].get(name, {}))
            for key, value in cells.items():
                *outer, last = keys = key.split(".")
                inner = found[name].setdefault(outer[0], {}) if outer else found[name]
                if not isinstance(inner, dict) or last in inner:
                    raise InputError(
                        f"{places[key]}: `{dotted(table, name, *keys)}` is given in the scenario "
                        "too. Empty the cell, or remove the key."
                    )
                inner[last], self.places[table, name, *keys] = value, places[key]
        if not found:
            raise InputError(f"{sheet.file} lists no {table}. Add a row for each.")
        self.data[table] = found | {k: v for k, v in self.data[table].items() if k not in found}

    def add_bill(self, sheet: Sheet) -> None:
        for cells, places in self._rows("bill_of_materials", _BILL, sheet, *_BILL):
            if fault := complaint_about(Positive, [cells["quantity"]]):
                raise InputError(f"{places['quantity']}: the quantity {fault[1]}")
            product, component, units = (cells[key] for key in _BILL)
            self.bill.append(
                _Input(product, component, units, places["product"], places["component"])
            )

    def add_calendar(self, sheet: Sheet) -> None:
        special = self.data["calendar"].get("special_days", [])
        if not isinstance(special, list):
            return  # validation will say so
        special = self.data["calendar"]["special_days"] = list(special)
        for cells, places in self._rows("calendar", _CALENDAR, sheet, "first"):
            validate(SpecialDays, cells, functools.partial(_in_row, places))
            self.places["calendar", str(len(special))] = places.get("line", "")
            special.append(cells)

    def _rows(
        self, table: str, columns: Mapping[str, str], sheet: Sheet, *needed: str
    ) -> list[tuple[dict[str, Any], dict[str, str]]]:
        """Each row's filled cells, and their places, by key."""
        path = self.folder / sheet.file.replace("\\", "/")
        headings = {key: names.split("; ") for key, names in columns.items()}
        try:
            expect = [heading for names in headings.values() for heading in names]
            records = read_records(
                path, expect, **sheet.model_dump(exclude={"file"}, exclude_none=True)
            )
            found = {key: at for key, names in headings.items() if (at := records.find(*names))}
            for key in (key for key in needed if key not in found):
                wanted = " or ".join(f'"{heading}"' for heading in headings[key])
                raise InputError(
                    f"{records.source}: no column is headed {wanted}. "
                    f"Its columns are {listed(records.headings)}. Rename the one that is meant."
                )
            values = {key: _cells(records, key, at) for key, at in found.items()}
            rows = []
            for row in range(len(records)):
                cells = {
                    key: column[row] for key, column in values.items() if column[row] is not None
                }
                for key in (key for key in needed if key not in cells):
                    raise InputError(
                        f"{records.place(row, found[key])} is empty. Fill it in, or remove the row."
                    )
                rows.append((cells, {key: records.place(row, found[key]) for key in cells}))
        except InputError as error:
            raise InputError(f"`{table}.file`: {error}") from None
        read = {*found.values(), *(records.find(word) for word in _REMARKS)}
        if unread := [
            f'"{h}"' for h in records.headings if h not in read and any(records.texts(h))
        ]:
            known = ", ".join(names[0] for names in headings.values())
            self.warnings.append(
                f"{records.source}: {listed(unread)} {'was' if len(unread) == 1 else 'were'} not "
                f"read. The columns that are read are {known}."
            )
        self.warnings += [f"{records.source}: {warning}" for warning in records.warnings]
        size = f"{counted(len(records), 'row')} with {listed(list(found.values()))}."
        self.notes[table] = (f"The file is {sheet.file}.", *records.notes, f"It has {size}")
        self.files.append(path)
        return rows


def _in_row(places: dict[str, str], keys: list[str]) -> str:
    return f"{places[keys[0]]}: `{keys[0]}`"


def _cells(records: Records, key: str, heading: str) -> list[Any]:
    """A column as a scenario would hold it, with None for an empty cell."""
    if key in _TEXTS:
        return [text or None for text in records.texts(heading)]
    if key in ("first", "last"):
        return list(records.dates(heading))
    words = ("steady",) * (key == "initial_wip")
    blanks = [text.lower() if text.lower() in words else None for text in records.texts(heading)]
    numbers = records.numbers(heading, key in _SHARES, words).tolist()
    return [blank if math.isnan(n) else n for n, blank in zip(numbers, blanks, strict=True)]


def read_sheets(data: dict[str, Any], folder: Path) -> Sheets:
    """Read the tables that `data` names, from files relative to `folder`."""
    sheets = Sheets(dict(data), folder)

    def sheet_of(table: str) -> Sheet | None:
        """Take the keys that name a file out of a table. A product may be called `file` too."""
        given = sheets.data.get(table)
        if not isinstance(given, dict):
            return None
        keys = {
            k: v for k, v in given.items() if k in Sheet.model_fields and not isinstance(v, dict)
        }
        if table == "bill_of_materials":
            keys = sheets.data.pop(table)
        elif keys:
            sheets.data[table] = {k: v for k, v in given.items() if k not in keys}
        else:
            return None
        return validate(Sheet, keys, lambda inner: f"`{dotted(table, *inner)}`")

    for table, columns in (("lines", _LINES), ("products", _PRODUCTS)):
        if sheet := sheet_of(table):
            sheets.add_named_rows(table, columns, sheet)
    if sheet := sheet_of("bill_of_materials"):
        sheets.add_bill(sheet)
    if sheet := sheet_of("calendar"):
        sheets.add_calendar(sheet)
    return sheets
