"""The parts of `rpgrappa recon`: where planes run, and what is written."""
