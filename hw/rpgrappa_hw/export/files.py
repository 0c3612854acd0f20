"""Every file of an export, as text."""

import re
from collections.abc import Iterable
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from rpgrappa.errors import InputError

from .. import cost, protocol, registers
from ..config import CoreConfig
from ..verilog import core_verilog
from . import tables
from .lint import WAIVERS
from .vectors import beat_words, make_vectors

BEAT_DIGITS = 17
_TEMPLATES = {
    "testbench.v": "tb_{}.v",
    "header.h": "{}.h",
    "fusesoc.core": "{}.core",
    "waivers.vlt": "{}.vlt",
    "description.md": "{}.md",
}


def check_name(name: str) -> None:
    """The prefix keeps a name clear of the keywords of Verilog and C, and of users' modules."""
    if not re.fullmatch(r"rpgrappa_[a-z0-9]+(_[a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(
            f"{name!r} cannot name a core; use rpgrappa_ and then lower-case letters, digits and "
            "single underscores, up to 40 in all, such as rpgrappa_r3"
        )


def _hex_lines(words: Iterable[int]) -> str:
    return "".join(f"{word:0{BEAT_DIGITS}x}\n" for word in words)


def export_files(
    config: CoreConfig, name: str = registers.CORE_NAME, *, full_test: bool = False
) -> dict[str, str]:
    """File names and their contents. `name` is the top module's, and is part of every file's."""
    check_name(name)
    vectors = make_vectors(config, full=full_test)
    stimulus, expected = beat_words(vectors.job.packets), beat_words(vectors.expected)
    verilog = core_verilog(config, name)
    environment = Environment(
        loader=PackageLoader(str(__package__)),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals |= {
        "name": name,
        "version": version("rpgrappa"),
        "config": config,
        "verilog": verilog,
        "registers": registers,
        "constants": registers.constants(config),
        "settings": registers.initial_settings(config),
        "tables": tables,
        "waivers": WAIVERS,
        "resources": cost.resources(config),
        "frame_cycles": cost.cycles(config).total,
        "vectors": vectors,
        "writes": protocol.register_writes(vectors.job),
        "job_cycles": cost.job_cycles(config, vectors.job),
        "stimulus_beats": len(stimulus),
        "stimulus_sum": sum(stimulus) % 16**BEAT_DIGITS,
        "expected_beats": len(expected),
    }
    banner = f"// Written by rpgrappa {version('rpgrappa')}; {name}.md describes it.\n\n"
    return {
        f"{name}.v": banner + verilog,
        **{
            pattern.format(name): environment.get_template(f"{template}.j2").render()
            for template, pattern in _TEMPLATES.items()
        },
        f"stimulus_{name}.hex": _hex_lines(stimulus),
        f"expected_{name}.hex": _hex_lines(expected),
        f"{name}.toml": config.precision.to_toml(),
    }
