"""Simulation of a plant and its meters."""
