"""Sequential quadratic programming on a sparse model of the plant: start at `sequential`."""
