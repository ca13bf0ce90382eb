"""A stretch of time as one least-squares problem, solved stage by stage."""
