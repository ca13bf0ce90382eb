"""The least-squares problem: stages, transitions, the mesh and the measurements."""
