"""The blocks of the core, one a file. docs/architecture.md shows how they connect."""
