"""The solver's parts for a stack of single stages: steady states."""
