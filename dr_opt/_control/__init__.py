"""Generic model control and closed-loop runs."""
