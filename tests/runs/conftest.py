import multiprocessing

import pytest


@pytest.fixture(scope="session")
def fork_server():
    """A context whose processes start with everything imported, which saves seconds on each."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["distributed", "tests.estimators", "tests.runs.test_checkpoints"]
    )
    forkserver.ensure_running()
    return context
