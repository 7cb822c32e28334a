"""The signal model: parameters, dynamics, knots, likelihood and simulation."""
