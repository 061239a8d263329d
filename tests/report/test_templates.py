"""The templates only lay out: Python decides what a value is, and works out whatever follows from it."""

import re
from pathlib import Path

import jinja2
from jinja2 import nodes

import waitmark.report
from waitmark.report.declared.tables import TABLES

TEMPLATES = sorted(Path(waitmark.report.__file__).with_name("templates").rglob("*.j2"))
ARITHMETIC = (nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv, nodes.Mod, nodes.Pow)


def faults(source):
    tree = jinja2.Environment().parse(source)
    found = [x.name for x in tree.find_all(nodes.Test) if x.name not in ("known", "finite", "defined")]
    found += [x.attr for x in tree.find_all(nodes.Getattr) if x.attr in ("append", "update", "setdefault")]
    found += [type(x).__name__ for x in tree.find_all((*ARITHMETIC, nodes.NSRef))]
    return found + ["long"] * any(len(line) > 120 for line in source.splitlines())


def test_no_template_asks_a_type_changes_a_value_does_arithmetic_or_has_a_long_line():
    assert len(TEMPLATES) > 30
    assert {path.name: found for path in TEMPLATES if (found := faults(path.read_text(encoding="utf-8")))} == {}


def test_each_of_those_faults_is_found():
    assert faults("{{ x is string }}{{ rows.append(2 * x) }}" + "." * 99) == ["string", "append", "Mul", "long"]


def test_every_table_that_a_template_links_to_is_a_published_one():
    source = " ".join(path.read_text(encoding="utf-8") for path in TEMPLATES)
    linked = " ".join(map("".join, re.findall(r'filter table\("(.*?)"|"(\w+)" \| csv', source))).split()
    assert len(linked) > 40 and set(linked) <= TABLES.keys()
