"""The whole problem as a Pyomo model, built from the user's expressions and not from CasADi's."""
