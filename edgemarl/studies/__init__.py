"""Comparative studies: a grid of tasks, overrides, methods and seeds.

`file` reads the study, and `expansion` turns it into jobs. `local` or `cluster` gives each job to a `worker` process.
`tuning` chooses swept arguments, `results` joins what the jobs left, and `report` presents it. `running` does those in
order.
"""
