"""Many variables, where a quadratic model would cost too much."""

from pyport.methods.common.compose import followed
from pyport.methods.protocol import Search, Status, Task
from pyport.methods.quasi_newton.limited_memory import limited_memory
from pyport.methods.wrappers.paper_methods import rotax_plan
from pyport.methods.wrappers.scales_and_bounds import scaled_start


def minimise_large(task: Task[float]) -> Search:
    """Use limited-memory BFGS; in noise, finish by a method that needs no slopes."""
    task, scale = yield from scaled_start(task)
    _, task = yield from followed(limited_memory(task, scale), task)
    if task.noise and not task.has_derivative:
        return (yield from rotax_plan(task))
    return Status.CONVERGED
