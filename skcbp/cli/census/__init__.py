"""From the options of ``skcbp fit`` to a model, a fit, and what its report is asked."""
