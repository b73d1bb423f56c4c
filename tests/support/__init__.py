"""Independent answers and helpers that the tests and benchmarks share."""
