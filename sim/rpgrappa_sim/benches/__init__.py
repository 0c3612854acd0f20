"""cocotb testbenches; `rpgrappa_sim.runner.run_bench` runs them."""
