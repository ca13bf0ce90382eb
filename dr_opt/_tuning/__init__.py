"""Learns the noise levels of a plant from a history, by maximum likelihood."""
