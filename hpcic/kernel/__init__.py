"""Random numbers and update steps. Importing a module of this package imports numba."""
