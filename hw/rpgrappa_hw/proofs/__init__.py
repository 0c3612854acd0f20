"""Formal proofs of the blocks, by SymbiYosys; see docs/proofs.md."""
