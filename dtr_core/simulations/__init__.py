"""The simulations, and their true surfaces."""

from dtr_core.simulations.catalogue import NO_EFFECT, SIMULATIONS, Simulation, true_surface

__all__ = ["NO_EFFECT", "SIMULATIONS", "Simulation", "true_surface"]
