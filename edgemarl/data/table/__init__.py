"""One tolerant reader of tables: bytes (`source`), `layout`, `fields`, `rows`, then `values` and `times`."""
