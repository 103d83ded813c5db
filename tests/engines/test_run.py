import pytest

from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.engines import RunLoop


def count_up(path, stop_at=None):
    """Spend a budget of 10 in steps of 3. Return the last state, and the states that were made."""
    checkpoint, made = Checkpoint(path, "count", {}, seed=0, seed_is_given=True), []
    with RunLoop(checkpoint, "count", budget=10) as loop:
        loop.spent = checkpoint.state["n"] if checkpoint.state else 0

        def states():
            while loop.affordable(3):
                if loop.spent == stop_at:
                    raise KeyboardInterrupt
                made.append(loop.spent + 3)
                yield made[-1]

        return loop.follow(loop.spent, states(), lambda n: {"n": n}, int), made


def test_an_interrupted_run_resumes_and_keeps_to_its_budget(tmp_path):
    path = tmp_path / "run.skcbp"
    with pytest.raises(KeyboardInterrupt):
        count_up(path, stop_at=6)
    assert count_up(path) == (9, [9])
    assert count_up(path) == (9, [])
    assert count_up(None) == (9, [3, 6, 9])
