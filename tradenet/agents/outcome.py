"""`simulate`, which runs a scenario, and the `Outcome` that it returns."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from tradenet.agents.report import report
from tradenet.agents.sampled_run import SampledRun
from tradenet.agents.scenario import read_scenario


class Outcome(SampledRun):
    """A finished simulation: its sampled series, its summary and its report."""

    def html(self) -> str:
        """Return the report, as one self-contained page."""
        return report(self)


def simulate(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    seed: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Outcome:
    """Run a scenario, given as a TOML file or as its tables. `seed` takes the place of its own."""
    plan = read_scenario(scenario)
    outcome = Outcome(plan, *plan.build(seed))
    outcome._run(progress)
    return outcome
