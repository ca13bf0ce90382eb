"""The compiled plant: the only layer that reads Pyomo's expression trees."""
