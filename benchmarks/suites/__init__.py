"""Benchmark problems: Moré-Wild, Hock-Schittkowski and a reader for NIST StRD."""
