"""A DataFrame that prints significant digits. Importing this module loads pandas."""

import math
from typing import Any

import pandas as pd

ESTIMATES = ("mean", "sd", "5%", "50%", "95%")
_FORMATS = {"sd": "#.3g", "mcse_mean": "#.2g", "ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}
# With no spread to go by, show all the digits that rounding leaves alone.
_ALL_DIGITS = 15


class Table(pd.DataFrame):  # type: ignore[misc]
    """A summary. Only its printed form is rounded, each row to its own spread."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        return str(self._as_text().to_string(max_rows=pd.get_option("display.max_rows")))

    def _repr_html_(self) -> Any:
        return self._as_text()._repr_html_()

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        """As `DataFrame.to_string`, with significant digits unless a format is given."""
        own_format = {"float_format", "formatters"} & kwargs.keys()
        return (pd.DataFrame(self) if own_format else self._as_text()).to_string(*args, **kwargs)

    def _as_text(self) -> Any:
        rows = []
        for row in self.itertuples(index=False, name=None):
            cells = dict(zip(self.columns, row, strict=True))
            spread = _spread(cells)
            rows.append([_cell(column, value, spread) for column, value in zip(self.columns, row, strict=True)])
        return pd.DataFrame(rows, index=self.index, columns=self.columns)


def _spread(cells: dict[Any, Any]) -> float:
    """The deviation, or the quantiles' range where heavy tails make that the smaller; 0 if there is neither."""
    sd, low, high = (cell if isinstance(cell := cells.get(name), float) else math.nan for name in ("sd", "5%", "95%"))
    return min((width for width in (sd, high - low) if 0 < width < math.inf), default=0.0)


def _cell(column: Any, value: Any, spread: float) -> str:
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not math.isfinite(value):
        return "NaN" if math.isnan(value) else f"{value:g}"
    if column in _FORMATS:
        return format(value, _FORMATS[column]).rstrip(".")
    if column not in ESTIMATES or not spread:
        return f"{value:.{_ALL_DIGITS}g}"
    # Down to the spread's third digit.
    digits = 3 + math.floor(math.log10(abs(value))) - math.floor(math.log10(spread))
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".")
