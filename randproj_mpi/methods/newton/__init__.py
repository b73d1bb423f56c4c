"""Proximal Newton's method for smooth terms, L1 norms and bounds. docs/methods.md describes it.

In a round each user sums its value, gradient and Hessian at the common point. The monitor minimises their quadratic
model with the L1 norms and the bounds, and guards the step.
"""
