"""Figures that show in a notebook without pyplot, also from inside a loop."""

import io
from typing import Any

from matplotlib.figure import Figure

from rdchain.machine import notebook_shell
from rdchain.plots.look import users_setting

# These were drawn in the cell that is running, and have been neither shown nor saved.
_waiting: list[Figure] = []


class NotebookFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        _forget(self)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=users_setting("figure.dpi", 110))
        return picture.getvalue()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """IPython calls this for every display, even where pyplot's own printer makes the picture."""
        _forget(self)
        return {}


def show_after_the_cell(figure: Figure) -> None:
    """As with pyplot, it can be adjusted until then. Outside a notebook this does nothing."""
    if (shell := notebook_shell()) is None:
        return
    if _show_waiting not in shell.events.callbacks["post_execute"]:
        shell.events.register("post_execute", _show_waiting)
    _waiting.append(figure)


def _show_waiting() -> None:
    from IPython.display import display

    figures, _waiting[:] = list(_waiting), []
    for figure in figures:
        display(figure)


def _forget(figure: Figure) -> None:
    _waiting[:] = [one for one in _waiting if one is not figure]
