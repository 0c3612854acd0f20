"""The bit-accurate model. docs/number-formats.md is its specification in words."""
