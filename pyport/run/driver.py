"""The one loop that steps a method and counts its budget."""

import contextvars
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from pyport.methods.protocol import (
    Batch,
    Derivative,
    Event,
    Iteration,
    Search,
    Status,
    Vector,
)


class Driver:
    """Steps a search from one request to the next.

    `observe` sees every event, and may return a status to end the run. The budget ends
    the run only when the search asks for a point after `max_evals` calls, so a search
    that converges on the last call still ends with its own status.
    """

    def __init__(
        self,
        search: Search,
        max_evals: int,
        observe: Callable[[Event], Status | None] | None = None,
    ) -> None:
        self.max_evals = max_evals
        self.nfev = 0
        self.nit = 0
        self.status = Status.RUNNING
        self._send = search.send
        self._observe = observe
        # numpy keeps its error state in a context variable, so a private context
        # silences the method's floating-point warnings, while the user's function
        # still runs with the caller's settings.
        self._run_silenced = contextvars.copy_context().run
        self._run_silenced(np.seterr, "ignore")

    def advance(self, answer: Any = None) -> Vector | Batch | Derivative | None:
        """Answer the last request and return the next, or None at the end."""
        run_silenced, send = self._run_silenced, self._send
        while True:
            try:
                request: Any = run_silenced(send, answer)
            except StopIteration as stop:
                self.status = stop.value
                return None
            if type(request) is ndarray or type(request) is Batch:
                if self.nfev < self.max_evals:
                    return request
                self.status = Status.MAX_EVALS
                return None
            if isinstance(request, Derivative):
                return request
            if isinstance(request, Iteration):
                self.nit += 1
            if self._observe and (status := self._observe(request)) is not None:
                self.status = status
                return None
            answer = None

    def run(
        self,
        evaluate: Callable[[Vector], Any],
        differentiate: Callable[[Vector], Any] | None = None,
        of_constraints: Callable[[Vector], Any] | None = None,
    ) -> Status:
        """Run a serial search to the end.

        The functions are given the search's own arrays, so they must not modify or keep
        them without a copy.
        """
        advance = self.advance
        request = advance()
        while request is not None:
            if isinstance(request, ndarray):
                self.nfev += 1
                request = advance(evaluate(request))
            else:
                assert isinstance(request, Derivative)
                jac = of_constraints if request.of_constraints else differentiate
                assert jac is not None
                request = advance(jac(request.x))
        return self.status
