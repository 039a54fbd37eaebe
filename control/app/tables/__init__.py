"""Series of quantities from CSV, TSV, xlsx, xls and ods files, as people save them."""

from .options import ReadOptions
from .reader import read_columns, read_series
from .series import Role, Series
from .text import read_text

__all__ = ["ReadOptions", "Role", "Series", "read_columns", "read_series", "read_text"]
