"""Invert a martingale test of the potential outcomes under control, θ.

The units of randomization, called clusters even if each is one unit, are revealed in a random
order. p_j is the chance that cluster j is treated given those before it, and unit i stakes
K_ji ≥ 0 on it. With u = λ·K(θ − k·cap), the e-value against θ has
log e = Σ_j [u_j·X_j − log(1 − p_j + p_j·exp(u_j))], and F = −log e is supermodular.

`reveal`, `stakes`, `tuning` and `evalue` are the parts of the test, and `criterion` joins them.
`inversion` bounds the θ that it accepts, with `screen` and `plane`, and `witness` finds one.
`problem` is the way in. docs/theory/martingale.md has the derivation.
"""
