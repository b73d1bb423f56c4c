"""Objectives: convex functions with a value, a prox and a subgradient."""
