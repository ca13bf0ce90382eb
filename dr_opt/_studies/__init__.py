"""Studies that run the jobs many times."""
