"""Files and data frames to tables of text cells, and cells to numbers, dates and bins."""
