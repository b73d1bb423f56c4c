"""Families of closed convex sets, and the orders in which the paper's methods draw them."""
