# A search finds the how-to page before the reference.
search:
  boost: 0.5
