"""Text, workbooks and data frames as one grid of cells, which every reader starts from."""
