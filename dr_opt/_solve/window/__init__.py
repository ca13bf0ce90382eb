"""The solver's parts for one chain of stages: a window in time."""
