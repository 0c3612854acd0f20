"""The core as files that need no Python: Verilog, testbench, header, FuseSoC core, description."""

from .files import export_files

__all__ = ["export_files"]
