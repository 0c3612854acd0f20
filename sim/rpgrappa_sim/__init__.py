"""The core in open simulators: cocotb testbenches, a compiled harness and the rtl backend."""

from .backend import RtlBackend

__all__ = ["RtlBackend"]
