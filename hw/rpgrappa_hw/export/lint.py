"""The warnings of `verilator --lint-only -Wall` that the core may raise, and why."""

WAIVERS = {
    "DECLFILENAME": "One file holds all the modules.",
    "WIDTHEXPAND": "Yosys leaves it to Verilog to extend a narrow operand, and casts signed ones.",
    "WIDTHTRUNC": "A bit at a variable index is written as a shift, and the rest is cut off.",
    "UNUSEDSIGNAL": "Carries that are cut off, and the upper bits of 32-bit fields.",
    "PROCASSINIT": "Registers have power-up values, as FPGA flip-flops do.",
    "CASEOVERLAP": "Yosys writes a one-hot multiplexer as a casez with one bit in each item.",
    "VARHIDDEN": "The inputs of those multiplexers are called a, b and s, as some signals are.",
    "UNSIGNED": "At some sizes a bound is 0, so that a comparison with it is constant.",
    "CMPCONST": "At some sizes a bound is a counter's largest value, with the same effect.",
}
