"""What every layer needs: errors, array types, atomic writes and parallel maps."""
