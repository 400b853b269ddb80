"""Invert the martingale test in two passes over edges that are never in memory together.

The test is that of `solvers.martingale`, with the same stakes, orders and tuning. Only the bound
on F differs, and docs/theory/out-of-core.md derives it.

`passes` is what the workers do, `envelope` turns their sums into planes over F and inverts those,
and `solve` is the way in.
"""
