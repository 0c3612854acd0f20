"""The papers' experiments, each a function from a `Study` to a `Finding`."""
