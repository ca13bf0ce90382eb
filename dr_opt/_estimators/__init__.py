"""Estimators that follow a plant in time."""
