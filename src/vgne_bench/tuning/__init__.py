"""What is ours and fitted: the probe of F, the scales that it finds, and the balanced steps.

No theorem depends on a number here: whatever steps come out, their L is measured afterwards.
`python -m benchmarks.heuristics` switches each idea off in turn, and counts what that costs.
"""
