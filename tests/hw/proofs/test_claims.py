import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring

from rpgrappa_hw.proofs.claims import PROOFS
from rpgrappa_hw.proofs.runner import run_task, write_proof

pytestmark = pytest.mark.fpga


@pytest.mark.parametrize("name", PROOFS)
def test_claims_hold_for_ever_and_their_cases_can_happen(name, tmp_path):
    block, claims_of = PROOFS[name]
    write_proof(claims_of(block()), tmp_path)
    for task in ("prove", "cover"):
        verdict = run_task(tmp_path, task)
        assert verdict.passed, f"{task}: {verdict.broken}"


class Faulty(wiring.Component):
    """A block whose ports misbehave from the sixth cycle after a reset."""

    def __init__(self, block, fault):
        self.block, self.fault = block, fault
        vars(self).update({k: v for k, v in vars(block).items() if k in ("bits", "k", "in_flight")})
        super().__init__(block.signature)

    def elaborate(self, platform):
        m, age = Module(), Signal(5)
        m.submodules.block = self.block
        m.d.sync += age.eq(age << 1 | 1)
        # wiring.flipped() cannot reach into an array of interfaces.
        sides = (self.signature.flatten(side) for side in (self, self.block))
        for (_, member, outer), (_, _, inner) in zip(*sides, strict=True):
            m.d.comb += inner.eq(outer) if member.flow == wiring.In else outer.eq(inner)
        with m.If(age.all()):
            m.d.comb += self.fault(self, self.block)
        return m


def _flipped_bit(outer, inner):
    return outer.o.payload.as_value()[1].eq(~inner.o.payload.as_value()[1])


FAULTS = [
    ("skid", lambda outer, inner: outer.i.ready.eq(1), "nothing_overwritten"),
    ("arbiter", lambda outer, inner: inner.i[2].payload.eq(0), "in_order_and_intact"),
    ("framer", lambda outer, inner: outer.long.eq(0), "flags_long"),
    ("outbox", lambda outer, inner: inner.o.ready.eq(0), "nothing_repeated"),
    ("pattern", lambda outer, inner: inner.o.ready.eq(1), "stable_while_stalled"),
    ("divider", lambda outer, inner: outer.o.valid.eq(0), "nothing_lost"),
    ("quotient", _flipped_bit, "not_too"),
    ("registers", lambda outer, inner: inner.bus.bready.eq(1), "b_stable"),
]


@pytest.mark.parametrize(("name", "fault", "claim"), FAULTS, ids=[row[0] for row in FAULTS])
def test_a_faulty_block_breaks_the_claim(name, fault, claim, tmp_path):
    block, claims_of = PROOFS[name]
    claims = claims_of(Faulty(block(), fault))
    # A fault breaks several claims, and the solver reports whichever it meets first.
    asserted = claims.checks["assert"]
    claims.checks["assert"] = {key: asserted[key] for key in asserted if key.startswith(claim)}
    write_proof(claims, tmp_path)
    verdict = run_task(tmp_path, "prove")
    assert not verdict.passed
    assert verdict.broken and all(key.startswith(claim) for key in verdict.broken)
    assert (tmp_path / "proof_prove/engine_0/trace.vcd").stat().st_size


def test_assumptions_that_leave_nothing_to_prove_are_caught(tmp_path):
    block, claims_of = PROOFS["skid"]
    claims = claims_of(skid := block())
    claims.assume("no_input", ~skid.i.valid)
    write_proof(claims, tmp_path)
    verdict = run_task(tmp_path, "cover")
    assert not verdict.passed
    assert verdict.broken == sorted(claims.checks["cover"])
