"""Rewrites that make other machines treat viper kernels as a 32-bit board does."""

import ast
import copy
from collections.abc import Callable, Iterator


def _kernels(tree: ast.AST) -> Iterator[ast.FunctionDef]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and "micropython.viper" in map(ast.unparse, node.decorator_list):
            yield node


def _call(name: str, node: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), [node], []), node)


class _Rewrite(ast.NodeTransformer):
    """Spells out ``a += b``, so that subclasses see its load and its sum."""

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        load = copy.deepcopy(node.target)
        load.ctx = ast.Load()
        value = ast.copy_location(ast.BinOp(load, node.op, node.value), node)
        return self.generic_visit(ast.copy_location(ast.Assign([node.target], value), node))


class _Check(_Rewrite):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = _call("_check_shift", node.right)
        return _call("_check_word", node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        node.slice = _call("_check_index", node.slice)
        return node


class _SignExtend(_Rewrite):
    def __init__(self, kernel: ast.FunctionDef) -> None:
        self._pointers = {
            arg.arg for arg in kernel.args.args if arg.annotation and ast.unparse(arg.annotation) == "ptr32"
        }
        for node in ast.walk(kernel):
            if isinstance(node, ast.Assign) and self._is_pointer(node.value):
                self._pointers.update(map(ast.unparse, node.targets))

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """``ast.unparse`` would bracket the right side of ``a, b = x, y``, and viper would then build a tuple."""
        self.generic_visit(node)
        if isinstance(node.value, ast.Tuple) and isinstance(node.targets[0], ast.Tuple):
            node.value = ast.Name(", ".join(map(ast.unparse, node.value.elts)))
        return node

    def _is_pointer(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Call):
            return ast.unparse(node.func) == "ptr32"
        return isinstance(node, ast.Name) and node.id in self._pointers

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if not (isinstance(node.ctx, ast.Load) and self._is_pointer(node.value)):
            return node
        return ast.BinOp(ast.BinOp(node, ast.LShift(), ast.Constant(32)), ast.RShift(), ast.Constant(32))


def _within(least: int, most: int, error: type[Exception], what: str) -> Callable[[object], object]:
    def check(value: object) -> object:
        if isinstance(value, int) and not least <= value <= most:
            raise error(f"{what} {value} is outside {least}..{most}")
        return value

    return check


CHECKS = {
    "_check_word": _within(-(2**31), 2**31 - 1, OverflowError, "the intermediate"),
    "_check_shift": _within(0, 31, OverflowError, "the shift count"),
    "_check_index": _within(0, 2**31 - 1, IndexError, "the index"),
}


def add_checks(tree: ast.Module) -> ast.Module:
    """Make kernels raise, through ``CHECKS``, where a board would silently wrap round or read past a buffer."""
    for kernel in _kernels(tree):
        _Check().generic_visit(kernel)
    return ast.fix_missing_locations(tree)


def sign_extend_loads(tree: ast.Module) -> ast.Module:
    """Make ``ptr32`` loads signed, as they are on a board; a 64-bit MicroPython fills the top with zeros."""
    for kernel in _kernels(tree):
        _SignExtend(kernel).generic_visit(kernel)
    return ast.fix_missing_locations(tree)
