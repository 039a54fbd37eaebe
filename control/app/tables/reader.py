"""The way from a file to series."""

import csv
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from ..errors import InputError
from .options import ReadOptions
from .series import Role, Series
from .text import FilePath, read_text


def read_series(path: FilePath, **options: Any) -> Series:
    """Read one series. The keywords are the fields of `ReadOptions`."""
    column = ReadOptions(**options).column
    return read_columns(path, {"column": Role(column=column)})["column"]


def read_columns(path: FilePath, roles: Mapping[str, Role], **options: Any) -> dict[str, Series]:
    """Read aligned series, by role. An optional role that the table lacks is left out."""
    header, *rows = csv.reader(read_text(path).splitlines())
    labels = tuple(row[0] for row in rows)
    dates = lengths = None
    if "-" in labels[0]:
        dates = tuple(date.fromisoformat(label[:10]) for label in labels)
        steps = np.diff([day.toordinal() for day in dates]).astype(float)
        lengths = np.append(steps, steps[-1])
    found = {}
    for name, role in roles.items():
        wanted = [role.column] if role.column else role.names or header[-1:]
        if hits := [i for i, heading in enumerate(header) if heading in wanted]:
            values = np.array([float(row[hits[0]]) for row in rows])
            found[name] = Series(values, labels, dates, lengths, (), header[hits[0]])
        elif not role.optional:
            raise InputError(f"{path}: no column for {name}. Name one of {header}.")
    return found
