"""Contracts for import-linter: neither files nor folders import each other in a circle.

Its own contract on cycles takes a folder together with its subfolders, and so misses a circle between those two.
"""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

from importlinter import Contract, ContractCheck, output


class NoCircles(Contract):
    def unit_of(self, module, graph):
        return module

    def check(self, graph, verbose):
        imports = defaultdict(set)
        for module in graph.modules:
            unit = self.unit_of(module, graph)
            imported = {self.unit_of(each, graph) for each in graph.find_modules_directly_imported_by(module)}
            imports[unit] |= imported - {unit}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"circle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check):
        output.print_error(" imports ".join(reversed(check.metadata["circle"])))


class NoCirclesOfFolders(NoCircles):
    def unit_of(self, module, graph):
        """The files directly in a folder count as one. Those at the top are layers of their own."""
        is_folder = bool(graph.find_children(module))
        return module if is_folder or module.count(".") == 1 else module.rpartition(".")[0]
