"""One reader of tables, under request logs, trajectories, catalogues and edge lists. It loads DuckDB."""
