"""Lets a mistake show as a message while the page keeps working."""

from collections.abc import Callable
from typing import Generic, TypeVar

from shiny import req, ui

import epiconvex as ec
from epiconvex._app.controls import links

Result = TypeVar("Result")


class Outcome(Generic[Result]):
    """A result, or the library's reason for not giving one."""

    def __init__(self, compute: Callable[[], Result]) -> None:
        self.error: ec.EpiconvexError | None = None
        try:
            self._result = compute()
        except ec.EpiconvexError as error:
            self.error = error

    def raising(self) -> Result:
        """The result. Without one, the error passes on to the Outcome that asks for it."""
        if self.error:
            raise self.error
        return self._result

    def or_blank(self) -> Result:
        """The result. Without one, the output that asks for it stays empty."""
        req(self.error is None)
        return self._result

    def alert(self, *, linked: bool = False) -> ui.Tag | None:
        """The error, if any. If `linked`, links lead to the controls that its advice names."""
        if self.error is None:
            return None
        message, look = str(self.error), "alert alert-danger my-2"
        return ui.div(message, links([message]) if linked else None, class_=look, role="alert")
