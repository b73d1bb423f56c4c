"""What objectives and constraints are built from: arrays, matrices, base types and Dykstra's method."""
