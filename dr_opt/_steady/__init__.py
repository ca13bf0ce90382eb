"""Steady-state reconciliation."""
