"""The report on outbreaks: R and k, and what follows from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skcbp.core.typing import RandomState
from skcbp.reports.document import Report
from skcbp.reports.numbers import plain
from skcbp.reports.outbreaks.notes import notes
from skcbp.reports.outbreaks.pictures import overview
from skcbp.reports.outbreaks.results import analyse
from skcbp.reports.outbreaks.sections import methods, sections, setting

__all__ = ["report"]


def report(
    fit: Any,
    horizon: int = 10,
    threshold: int | Sequence[int] | None = None,
    since: None = None,
    *,
    sources: Sequence[Mapping[str, Any]] | None = None,
    random_state: RandomState = 0,
) -> Report:
    """Say what a fit to `Outbreaks` or `FamilySizes` means.

    Parameters
    ----------
    fit : fitted ExactCBP, GibbsCBP or EMCBP, or a pipeline that ends in one
    horizon, since
        Outbreaks have no times, so ``horizon`` has no effect and ``since`` is refused.
    threshold : int or sequence of int, optional
        Give the chance that an introduction reaches these sizes. By default 10 and 100.
    sources : sequence of dict, optional
        The ``file``, ``form`` and ``columns`` that each data set was read from.
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    Report
    """
    if since is not None:
        raise ValueError("Outbreaks have no times, so since= does not apply. Leave it out.")
    sizes = [10, 100] if threshold is None else sorted(set(np.ravel(threshold).tolist()))
    estimator = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    analysis = analyse(estimator, sizes, sources, random_state)
    results = plain(analysis.results)
    results["notes"] = notes(results)
    return Report(
        "Outbreaks: how fast and how unevenly the infection spreads",
        sections(results, overview(analysis)),
        results,
        subtitle=setting(results),
        methods=methods(results, analysis.method),
    )
