"""Self-contained HTML reports. Import this only to write one: it loads matplotlib and jinja2.

A report is a template that extends templates/base.html and uses the macros in
templates/pieces.html, filled with `chart(...)` figures and lists of `Column`s.
"""

from .charts import Chart, chart, period_axis
from .page import fragment, render

__all__ = ["Chart", "chart", "fragment", "period_axis", "render"]
