"""The demand models. Each is a module that registers itself, and owns its scenario keys."""
