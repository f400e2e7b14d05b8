"""Wrappers that give a method scales, bounds and constraints."""
