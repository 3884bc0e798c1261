"""The families of tasks. Each is a folder that registers itself, and is imported when a task first needs it."""
