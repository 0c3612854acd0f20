"""Settings for the PLLs, and their primitives."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from amaranth import Instance, Module, Signal

from rpgrappa.errors import InputError

# The UART needs eight cycles a bit, and no part here runs its multipliers faster than the top.
SLOWEST_MHZ, FASTEST_MHZ = 24, 400


@dataclass(frozen=True)
class Dividers:
    input_mhz: float
    reference: int
    feedback: int
    output: int

    @property
    def vco_mhz(self) -> float:
        return self.input_mhz * self.feedback / self.reference

    @property
    def mhz(self) -> float:
        return self.input_mhz * self.feedback / (self.reference * self.output)


@dataclass(frozen=True)
class Pll:
    """`instantiate(m, dividers, input clock, output clock, locked)` adds it to a module."""

    slowest_detector_mhz: float
    vco_mhz: tuple[float, float]
    feedbacks: range
    instantiate: Callable[[Module, Dividers, Signal, Signal, Signal], None]

    def nearest(self, input_mhz: float, mhz: float) -> Dividers:
        """Of equals, the one with the fastest phase detector, then the most central VCO."""
        if not SLOWEST_MHZ <= mhz <= FASTEST_MHZ:
            raise InputError(
                f"a clock of {mhz:g} MHz is not possible; use {SLOWEST_MHZ} to {FASTEST_MHZ}"
            )
        low, high = self.vco_mhz
        references = range(1, int(input_mhz / self.slowest_detector_mhz) + 1)
        outputs = range(1, int(high / SLOWEST_MHZ) + 1)
        choices = (Dividers(input_mhz, *d) for d in product(references, self.feedbacks, outputs))
        return min(
            (d for d in choices if low <= d.vco_mhz <= high and d.mhz >= SLOWEST_MHZ),
            key=lambda d: (
                round(abs(d.mhz - mhz), 6),
                d.reference,
                abs(2 * d.vco_mhz - low - high),
            ),
        )


def _ehxplll(m: Module, dividers: Dividers, source: Signal, clock: Signal, locked: Signal) -> None:
    # CLKOP only closes the loop. The design runs on CLKOS, whose divider is then free.
    feedback = Signal()
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_FREQUENCY_PIN_CLKI=f"{dividers.input_mhz:g}",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=dividers.reference,
        p_FEEDBK_PATH="CLKOP",
        p_CLKFB_DIV=1,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=dividers.feedback,
        p_CLKOP_CPHASE=dividers.feedback - 1,
        p_CLKOS_ENABLE="ENABLED",
        p_CLKOS_DIV=dividers.output,
        p_CLKOS_CPHASE=dividers.output - 1,
        i_CLKI=source,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_CLKOP=feedback,
        o_CLKOS=clock,
        o_LOCK=locked,
    )


def _plle2(m: Module, dividers: Dividers, source: Signal, clock: Signal, locked: Signal) -> None:
    feedback, unbuffered = Signal(), Signal()
    m.submodules.pll = Instance(
        "PLLE2_BASE",
        p_CLKIN1_PERIOD=1000 / dividers.input_mhz,
        p_DIVCLK_DIVIDE=dividers.reference,
        p_CLKFBOUT_MULT=dividers.feedback,
        p_CLKOUT0_DIVIDE=dividers.output,
        i_CLKIN1=source,
        i_CLKFBIN=feedback,
        i_RST=0,
        i_PWRDWN=0,
        o_CLKFBOUT=feedback,
        o_CLKOUT0=unbuffered,
        o_LOCKED=locked,
    )
    m.submodules.clock_buffer = Instance("BUFG", i_I=unbuffered, o_O=clock)


ECP5_PLL = Pll(10, (400, 800), range(1, 129), _ehxplll)
SERIES_7_PLL = Pll(19, (800, 1600), range(2, 65), _plle2)
