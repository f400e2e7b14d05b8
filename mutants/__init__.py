"""Checks that the tests notice a change of any constant or comparison of the two
legacy programs, in the port or in the Fortran. `make mutants` runs it."""
