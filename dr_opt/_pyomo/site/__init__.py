"""Building the Pyomo model of a site from its description."""
