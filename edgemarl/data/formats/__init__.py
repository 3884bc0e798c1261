"""What is particular to each kind of input. These modules load pyarrow, so the readers import them on first use."""
