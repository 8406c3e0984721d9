"""A simulated head with known truth, for trying the plugin and for testing methods."""

from .simulate import Phantom, simulate_phantom

__all__ = ["Phantom", "simulate_phantom"]
