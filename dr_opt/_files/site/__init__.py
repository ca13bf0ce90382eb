"""Reading the sheets of a site's workbook into a plain description."""
