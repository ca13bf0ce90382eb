"""The solver's parts for chains that share parameters: a fit."""
