"""Imports point one way, the front search knows nothing of JAX, and a call changes no global state."""

import ast
import graphlib
import re

from tests.helpers import ROOT, python

LAYERS = [
    "_core",
    "_methods",
    "_model",
    "_structure",
    "_derivatives",
    "_runtime",
    "_inputs",
    "_results",
    "_front",
    "_blackbox",
    "_solvers",
    "_search",
]


def imports():
    package = ROOT / "jaxvcg"
    modules = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*name[: -node.level], *(node.module.split(".") if node.module else ()))
                graph[name] |= {base, *((*base, alias.name) for alias in node.names)} & set(modules)
    return graph


def test_imports_point_down():
    layer = lambda name: LAYERS.index(name[0]) if name[0] in LAYERS else len(LAYERS)
    graph = imports()
    assert ("_methods", "cg", "line_search") in graph["_methods", "cg", "algorithm"]
    assert not [(name, used) for name in graph for used in graph[name] if layer(used) > layer(name)]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_methods_do_not_import_each_other():
    for name, used in imports().items():
        if name[:2] in (("_methods", "cg"), ("_methods", "sqp")):
            assert {other[1] for other in used} & {"cg", "sqp"} <= {name[1]}


def test_the_front_search_depends_on_the_interfaces_alone():
    for name, used in imports().items():
        if name[0] in ("_front", "_core"):
            assert {other[0] for other in used} <= {"_front", "_core"}
            source = ROOT.joinpath("jaxvcg", *name).with_suffix(".py").read_text(encoding="utf-8")
            assert not re.search(r"^\s*(import|from) jax\b", source, re.MULTILINE), name


def test_importing_and_solving_change_no_global_state():
    code = """
import logging, os, random, signal, warnings
import jax, numpy as np

def state():
    generators = random.getstate(), np.random.get_state()[1].tolist()
    handlers = signal.getsignal(signal.SIGINT), list(logging.root.handlers), logging.root.level
    return dict(jax.config.values), dict(os.environ), np.geterr(), generators, handlers

jax.devices()
before = state()
import jaxvcg
jaxvcg.pareto_front(lambda x: (x[0], -x[0]), bounds=[(0, 3)], integrality=True)
jaxvcg.pareto_front(lambda x: (x[0], -x[0]), bounds=[(0, 3)], integrality=True, jac="2-point")
after = state()
print([(key, before[0][key]) for key in before[0] if after[0][key] != before[0][key]], before[1:] ==
after[1:])
"""
    assert python("-c", code).stdout == "[] True\n"
