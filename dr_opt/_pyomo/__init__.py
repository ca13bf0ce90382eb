"""Reading a Pyomo model, exporting one, and running an IPOPT executable on it."""
