"""The seeds that a mutant meets last. `make test` does not collect this file, and runs more seeds anyway."""

import pytest

from tradenet.tools.simulator.storm import run_storm

SEEDS = 20


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_promises_hold(seed):
    run_storm(seed)  # Its auditor raises at the first broken promise.
