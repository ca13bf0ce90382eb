"""Links to a running plant."""
