"""Handing the starts of a multistart to the workers, and gathering their runs."""

from contextlib import ExitStack

from pyport.methods.protocol import Status, Vector
from pyport.run.limits import NO_LIMITS
from pyport.run.watchers import open_bar
from pyport.run.workers.agreement import Probe
from pyport.run.workers.dispatch import Workers, distributing
from pyport.solve.multistart.job import Job, Run
from pyport.solve.multistart.minima import Minima


class Runs:
    def __init__(self, job: Job, distinct: Vector | None) -> None:
        self._job, self._distinct = job, distinct
        self._runs: dict[int, Run] = {}
        self._checking_calls = 0
        self._has_outage = False

    def minima(self) -> Minima:
        minima = Minima(self._job, self._runs, self._distinct)
        minima.nfev += self._checking_calls
        return minima

    def run_all(
        self, workers: Workers, probe_at: Vector | None, progress: bool
    ) -> None:
        """Raise the first start's error if all fail. An outage lets no more begin."""
        job, count = self._job, len(self._job.starts)
        probe = Probe(job.values, job.limits or NO_LIMITS)
        with ExitStack() as resources:
            bar = (
                resources.enter_context(open_bar(" starts", count))
                if progress
                else None
            )
            pool, agreement = resources.enter_context(
                distributing(job, probe, workers, count)
            )

            def collect(index: int, answer: Run | BaseException) -> None:
                self._keep(index, answer)
                if bar is not None:
                    bar.update()

            if probe_at is not None:
                self._checking_calls += agreement.check_start(probe_at)
            pool.run(((i, i) for i in range(count) if not self._has_outage), collect)
            if pool.may_lack_state and (best := self.minima()[0]).success:
                self._checking_calls += agreement.check_result(best.x)
        if (error := self._runs[0].error) and all(r.error for r in self._runs.values()):
            raise error

    def _keep(self, index: int, answer: Run | BaseException) -> None:
        run = Run(None, answer) if isinstance(answer, BaseException) else answer
        self._runs[index] = run
        if run.error is not None and not isinstance(run.error, Exception):
            raise run.error  # Ctrl-C or sys.exit() is meant for every start
        if run.result is not None and run.result.status is Status.OUTAGE:
            self._has_outage = True
