"""The methods' coefficients, and the choice between methods on a grid."""
