"""What surrounds the core in a bitstream."""
