"""How results show in a terminal and in a notebook."""

from html import escape
from typing import Any

import pandas as pd

from brainggm._pickles import Restorable

_PREVIEW_ROWS = 10


class Displayable(Restorable):
    """Gives a result its text and HTML forms. Declare subclasses with ``repr=False``."""

    def _headline(self) -> dict[str, Any]:
        """Return the few figures that sum the result up."""
        raise NotImplementedError

    def _sentences(self) -> list[str]:
        """Return the paragraphs that a notebook shows under the headline."""
        return []

    def _preview(self) -> pd.DataFrame | None:
        """Return the table whose first rows a notebook shows under the headline."""
        return None

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={_format(value)}" for name, value in self._headline().items())
        return f"{type(self).__name__}({figures})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(_format(value))}</td></tr>"
            for name, value in self._headline().items()
        )
        page = f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
        page += "".join(f"<p>{escape(text)}</p>" for text in self._sentences())
        table = self._preview()
        if table is not None and len(table):
            page += table.head(_PREVIEW_ROWS).to_html(index=False, float_format=_format, border=0)
            if len(table) > _PREVIEW_ROWS:
                page += f"<p>First {_PREVIEW_ROWS} of {len(table):,} rows.</p>"
        return f"<div>{page}</div>"


def _format(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
