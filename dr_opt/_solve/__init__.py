"""Solvers for the constrained least-squares problem behind every job."""
