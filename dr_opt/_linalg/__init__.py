"""Linear algebra on plain arrays: the three factorisations, and the policy for rank."""
