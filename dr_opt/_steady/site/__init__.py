"""What is reported of a site: its streams, imbalances and results, and its periods and totals."""
