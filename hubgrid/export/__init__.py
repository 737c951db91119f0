"""A store as tables: CSV, Excel, Parquet and LaTeX."""
