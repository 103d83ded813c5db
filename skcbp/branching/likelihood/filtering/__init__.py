"""The likelihood of counts whose true sizes are hidden, by a deterministic forward filter.

`series` is the way in. It runs these in turn, for a `batch` of rows of parameters at once:

- `settings` and `schedule` turn the laws and the inputs into a record for each row, and one for
  each of its steps.
- `normal`, a Kalman smoother, says roughly where each size lies, and `windows` puts a window there.
- `lattice` lays nodes in each window: every whole size while sizes are small, and steadily wider
  strides beyond. `parents` lists the progenitors that each node may have.
- `forward` sums over the nodes, with the probabilities of `small` and `large` next sizes. A window
  whose edge turns out to hold weight is widened, and the sum is made again.

No kept library filters a count that runs from 0 to 1e9 without random numbers. A particle filter
does it with them, at a far higher cost: see ``examples/benchmarks/filter_speed.py``.
"""
