"""Several chains of stages that share parameters, laid out as one sparse system."""
