"""Graphs on the torus, the families that they come in, and their exact critical points."""
