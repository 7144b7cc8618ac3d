"""`explore`: a page on which to change a model and watch it answer."""

from __future__ import annotations

import atexit
import html
import sys
import threading
import webbrowser
from collections.abc import Mapping
from typing import Any

from rdchain.explorer.controls import Controls
from rdchain.explorer.server import Server, listener_on
from rdchain.explorer.session import Session
from rdchain.input.loading import Source, load
from rdchain.machine import notebook_shell
from rdchain.model.scenario import Scenario


class Explorer:
    """A live page, which is served until it is closed or Python ends. Made by `explore`.

    As the last line of a notebook's cell it shows the page. A `with` block closes it.

    Attributes
    ----------
    url : str
        The page's whole address. It holds the token without which nothing is served.

    Examples
    --------
    >>> import rdchain
    >>> with rdchain.explore("logistic", browser=False) as page:
    ...     print(page.url.startswith("http://127.0.0.1:"), page.scenario.parameters["k"])
    True 20.0
    """

    def __init__(self, controls: Controls, port: int) -> None:
        listener = listener_on(port)
        self._controls, self._session = controls, Session(controls)
        self._server, self._closed = Server(self._session, listener), threading.Event()
        self.url = self._server.url
        atexit.register(self.close)

    @property
    def scenario(self) -> Scenario:
        """The model as it now stands on the page, for any other function."""
        return self._controls.scenario

    def open(self) -> None:
        """Show the page in the browser."""
        # A browser that runs in the terminal would not return until it ends.
        threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()

    def wait(self) -> None:
        """Return when the page is closed by `close`. This keeps a script serving it until Ctrl-C."""
        while not self._closed.wait(0.1):
            pass

    def close(self) -> None:
        """Stop serving the page, and end its processes."""
        atexit.unregister(self.close)
        self._session.close()
        self._server.close()
        self._closed.set()

    def __enter__(self) -> Explorer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer of {self.scenario.name}, {'closed' if self._closed.is_set() else self.url}>"

    def _repr_html_(self) -> str | None:
        if self._closed.is_set():
            return None
        url, title = html.escape(self.url), html.escape(self.scenario.title)
        return (
            f'<iframe src="{url}" title="{title}" style="width: 100%; height: 800px; border: 0"></iframe>'
            f'<a href="{url}" target="_blank" rel="noreferrer">Open in a tab of its own</a>'
        )


def explore(
    scenario: Source, *, vary: Mapping[str, Any] | None = None, port: int = 0, browser: bool | None = None
) -> Explorer:
    """Serve a page with sliders, editable equations, the run and its stability, and return at once.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A scenario file, a built-in's name, a dict with the tables of a file, or what `load` has returned.
    vary : dict, optional
        Ranges for sliders, as in `{"d": (1, 30)}`. Three or more values with a common ratio give a log
        scale. The first two parameters are the axes of the stability map.
    port : int, optional
        The port on the loopback address. The default is a free one.
    browser : bool, optional
        Whether to open the page in the browser. By default it is opened unless this is a notebook.

    Returns
    -------
    Explorer
        In a notebook it shows as the page. A script must call its `wait`, or the page ends with the script.

    Raises
    ------
    InputError
        If the scenario or a range is wrong, or the port is taken.

    Examples
    --------
    >>> import rdchain
    >>> page = rdchain.explore("diffusive-chain", vary={"beta2": (0.05, 1)}, browser=False)
    >>> run = rdchain.simulate(page.scenario)
    >>> page.close()
    """
    page = Explorer(Controls(load(scenario), vary or {}), port)
    if browser is None and notebook_shell() is None:
        print(f"The page is at {page.url}", file=sys.stderr)
        browser = True
    if browser:
        page.open()
    return page
