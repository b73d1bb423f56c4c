"""Placement, exchange, monitoring and the driver loop: the only package that touches MPI."""
