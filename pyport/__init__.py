"""Derivative-free minimisation and fitting."""
