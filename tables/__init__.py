"""The user's tables, in CSV files and workbooks: their cells, and the times that they give."""
