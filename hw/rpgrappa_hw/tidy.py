"""Shortens the Verilog that Yosys writes, without changing its logic.

Amaranth's built-in Yosys has no optimisation passes. This does the few that make the text
shorter and an event-driven simulator faster; a line that it does not recognise is kept as it is.
"""

import re
import textwrap
from collections import defaultdict
from dataclasses import dataclass

_NAME = r"\\\S+ |(?<![\w$'.])[A-Za-z_][\w$]*"
_NAMES = re.compile(_NAME)
_TEMPORARY = re.compile(r"_\d+_")
_MODULE = re.compile(r"^module ([\w$]+)\((.*?)\);\n(.*?)^endmodule\n", re.M | re.S)
_ITEM = re.compile(r"^  \S.*\n(?:(?:   .*|  end\w*|  \);)\n)*", re.M)
_DECLARATION = re.compile(rf"  (input|output|inout|wire|reg) (\[\S+\] )?({_NAME})( = \S+)?;\n")
_ASSIGNMENT = re.compile(r"  assign (.+?) = (.+);\n")
_FUNCTION = re.compile(rf"  function (?:\[\S+\] )?({_NAME});\n")
_REGISTER = re.compile(r"  (always @\(.*\))\n(    .* <= .*;\n)")
_ATTRIBUTE = re.compile(
    r"^ *\(\* (?:enum_\w+|init|full_case) .*\*\)\n| \(\* full_case .*?\*\)", re.M
)


@dataclass
class _Net:
    direction: str = ""
    kind: str = "wire"
    width: str = ""
    initial: str = ""
    attributes: str = ""

    def declare(self, name: str) -> str:
        keywords = f"{self.direction} {self.kind}".lstrip()
        return f"{self.attributes}  {keywords} {self.width}{name}{self.initial}"


class _Module:
    def __init__(self, name: str, ports: str, body: str) -> None:
        self.name, self.ports = name, _NAMES.findall(ports)
        self.nets: dict[str, _Net] = {}
        self.functions: dict[str, str] = {}
        self.assignments: list[tuple[str, str]] = []
        self.others: list[str] = []
        attributes = ""
        for item in _ITEM.findall(body):
            if item.startswith("  (*"):
                attributes += item
                continue
            if match := _DECLARATION.fullmatch(item):
                keyword, width, name, initial = match.groups("")
                net = self.nets.setdefault(name, _Net(width=width))
                net.attributes += attributes
                if keyword in ("wire", "reg"):
                    net.kind, net.initial = keyword, initial
                else:
                    net.direction = keyword
            elif match := _ASSIGNMENT.fullmatch(item):
                # Lint takes the logical negation of a vector for a truncation.
                self.assignments.append((match[1], re.sub(r"^! (.*)", r"\1 == 1'h0", match[2])))
            elif match := _FUNCTION.match(item):
                self.functions[match[1]] = item
            else:
                self.others.append(attributes + item)
            attributes = ""

    def merge_equals(self) -> bool:
        """Replace each temporary that copies a net, or repeats an expression, by the original."""
        originals: dict[str, str] = {}
        first: dict[tuple[str, str], str] = {}
        for name, text in self.functions.items():
            if (twin := first.setdefault(("function", text.replace(name, "")), name)) != name:
                originals[name] = twin
        for target, value in self.assignments:
            if target in self.nets and _TEMPORARY.fullmatch(target):
                width = self.nets[target].width
                is_copy = value in self.nets and self.nets[value].width == width
                twin = value if is_copy else first.setdefault((width, value), target)
                if twin != target:
                    originals[target] = twin

        def original(match: re.Match[str]) -> str:
            name = match[0]
            while name in originals:
                name = originals[name]
            return name

        self.functions = {k: v for k, v in self.functions.items() if k not in originals}
        self.nets = {k: v for k, v in self.nets.items() if k not in originals}
        self.others = [_NAMES.sub(original, item) for item in self.others]
        self.assignments = [
            (target, _NAMES.sub(original, value))
            for target, value in self.assignments
            if target not in originals
        ]
        return bool(originals)

    def drop_unused(self) -> None:
        """Keep what ports, registers, memories, instances and nets with attributes depend on."""
        needs: dict[str, list[str]] = defaultdict(list)
        for target, value in self.assignments:
            for name in _NAMES.findall(target):
                needs[name] += _NAMES.findall(f"{target} {value}")
        used, waiting = set(), [*self.ports, *_NAMES.findall("".join(self.others))]
        waiting += [name for name, net in self.nets.items() if net.attributes]
        while waiting:
            if (name := waiting.pop()) not in used:
                used.add(name)
                waiting += needs[name]
        self.nets = {k: v for k, v in self.nets.items() if k in used}
        self.functions = {k: v for k, v in self.functions.items() if k in used}
        self.assignments = [a for a in self.assignments if used.issuperset(_NAMES.findall(a[0]))]

    def text(self) -> str:
        ports = ",\n".join(self.nets[name].declare(name) for name in sorted(self.ports))
        lines, temporaries = [f"module {self.name} (\n{ports}\n);\n"], defaultdict(list)
        for name, net in self.nets.items():
            if net.kind == "wire" and _TEMPORARY.fullmatch(name):
                temporaries[net.width].append(name)
            elif not net.direction:
                lines.append(f"{net.declare(name)};\n")
        for width, names in temporaries.items():
            line = f"  wire {width}{', '.join(names)};"
            lines.append(textwrap.fill(line, 100, subsequent_indent="    ") + "\n")
        lines += self.functions.values()
        registers = defaultdict(list)
        for item in self.others:
            if match := _REGISTER.fullmatch(item):
                registers[match[1]].append(match[2])
            else:
                lines.append(item)
        lines += (f"  assign {target} = {value};\n" for target, value in self.assignments)
        lines += (f"  {edge} begin\n{''.join(body)}  end\n" for edge, body in registers.items())
        return "".join(lines) + "endmodule\n"


def tidy(verilog: str) -> str:
    """Only the modules are kept: Yosys's banner names folders, and `top` would claim a design."""
    # Yosys casts the operands of every signed operator, but not those of an unsigned one, which
    # nets that are declared signed would therefore turn into a signed one.
    verilog = re.sub(r"^(  (?:input|output|inout|wire|reg)) signed ", r"\1 ", verilog, flags=re.M)
    modules = [_Module(*match) for match in _MODULE.findall(_ATTRIBUTE.sub("", verilog))]
    for module in modules:
        module.drop_unused()
        while module.merge_equals():
            pass
    return "\n".join(module.text() for module in modules)
