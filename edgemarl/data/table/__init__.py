"""One tolerant reader of tables.

`compression` and `source` give bytes and text. A format turns those into `contents`: for delimited text, by way of
`layout`, `fields` and `rows`. The `reader` then picks `columns` by some `rules`, and parses their `values` and `times`.
"""
