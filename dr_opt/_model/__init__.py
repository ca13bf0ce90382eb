"""The compiled equations of a plant, and what its meters read."""
