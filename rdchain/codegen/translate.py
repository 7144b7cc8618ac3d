"""A small part of Python, translated straight to LLVM. numba takes several times as long to compile it.

It has numbers, lanes, pointers, structs and tuples, with `if`, `while` and `for`. Every call is inlined.
Globals and a closure's variables are constants, and so is all that follows from them: a branch on a constant
is chosen here, and a loop over a tuple is written out. A variable takes the widest type that it is given.
Nothing is allocated, raised or checked.
"""

import ast
import builtins
import math
import operator
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from rdchain.codegen.ir import FLOAT, INT, Block, Builder, CompileError, Intrinsic, Value, type_of, widest

Names = dict[str, Any]
Arrival = tuple[Block, Names]
"""A block that jumps to some place, with the variables as it leaves them."""

_RESULT = "(result)"
_OPERATORS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Add: (operator.add, "add"),
    ast.Sub: (operator.sub, "sub"),
    ast.Mult: (operator.mul, "mul"),
    ast.Div: (operator.truediv, "div"),
    ast.FloorDiv: (operator.floordiv, "//"),
    ast.Mod: (operator.mod, "%"),
    ast.Pow: (operator.pow, "**"),
    ast.BitAnd: (operator.and_, "and"),
    ast.BitOr: (operator.or_, "or"),
    ast.BitXor: (operator.xor, "xor"),
    ast.LShift: (operator.lshift, "shl"),
    ast.RShift: (operator.rshift, "lshr"),
    ast.Lt: (operator.lt, "<"),
    ast.LtE: (operator.le, "<="),
    ast.Gt: (operator.gt, ">"),
    ast.GtE: (operator.ge, ">="),
    ast.Eq: (operator.eq, "=="),
    ast.NotEq: (operator.ne, "!="),
}
_BUILTINS: dict[Any, Callable[..., Any]] = {
    abs: lambda builder, a: builder.builtin("fabs", a),
    math.sqrt: lambda builder, a: builder.builtin("sqrt", a),
    min: lambda builder, a, b: builder.select(builder.compare("<", b, a), b, a),
    max: lambda builder, a, b: builder.select(builder.compare(">", b, a), b, a),
    bool: Builder.truth,
    int: lambda builder, a: builder.cast(a, INT),
    float: lambda builder, a: builder.cast(a, FLOAT),
}


def unrolled(*bounds: int) -> tuple[int, ...]:
    """A constant range whose loop is written out, so that its counter is a constant too."""
    return tuple(range(*bounds))


def rolled(*bounds: int) -> range:
    """A range whose loop LLVM must leave as it is, since it has few turns."""
    return range(*bounds)


@cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    nodes = ast.walk(ast.parse(Path(file).read_bytes()))
    found = (node for node in nodes if isinstance(node, ast.FunctionDef))
    return {min([node.lineno, *(one.lineno for one in node.decorator_list)]): node for node in found}


def _assigned(loop: ast.AST) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return sorted({node.id for node in names if isinstance(node.ctx, ast.Store)})


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else not isinstance(value, Value)


def inline(builder: Builder, function: Any, arguments: Sequence[Any]) -> Any:
    """Write a call of a Python function or an intrinsic, and return its result."""
    if isinstance(function, Intrinsic):
        return function.emit(builder, *arguments)
    if not isinstance(function, FunctionType) or function is unrolled:
        return (
            function(*arguments)
            if _is_constant(tuple(arguments))
            else _BUILTINS[function](builder, *arguments)
        )
    code, cells = function.__code__, [cell.cell_contents for cell in function.__closure__ or ()]
    constants = function.__globals__ | dict(zip(code.co_freevars, cells, strict=True))
    return translate(builder, _definitions(code.co_filename)[code.co_firstlineno], constants, arguments)


def translate(
    builder: Builder, definition: ast.FunctionDef, constants: Names, arguments: Sequence[Any]
) -> Any:
    names = dict(zip((one.arg for one in definition.args.args), arguments, strict=True))
    call = _Call(builder, constants, names, definition.name)
    if call.run(definition.body):
        call.returns.append((builder.block, {_RESULT: None}))
    call.join(call.returns)
    return call.names[_RESULT]


class _Call:
    """One call of a function. The methods for statements tell whether control goes on to the next."""

    def __init__(self, builder: Builder, constants: Names, names: Names, name: str) -> None:
        self.builder, self.constants, self.names, self.name = builder, constants, names, name
        self.returns: list[Arrival] = []
        self._breaks: list[Arrival] = []
        self._continues: list[Arrival] = []

    def run(self, statements: Sequence[ast.stmt]) -> bool:
        for statement in statements:
            try:
                if not self._statement(statement):
                    return False
            except Exception as error:
                error.add_note(f"while compiling {self.name}, line {statement.lineno}")
                raise
        return True

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AugAssign(target, sign, value):
                self._assign(target, self._operate(sign, self._value(target), self._value(value)))
            case ast.Expr(value):
                self._value(value)
            case ast.If(test, body, otherwise):
                return self._branch(self._value(test), lambda: self.run(body), lambda: self.run(otherwise))
            case ast.While(test, body):
                return self._loop(node, lambda: self._value(test), lambda: self.run(body))
            case ast.For():
                return self._for(node)
            case ast.Return(value):
                result = None if value is None else self._value(value)
                self.returns.append((self.builder.block, {_RESULT: result}))
                return False
            case ast.Break() | ast.Continue():
                (self._breaks if isinstance(node, ast.Break) else self._continues).append(self._here())
                return False
            case _:
                raise CompileError(f"{type(node).__name__} is not supported")
        return True

    def _here(self) -> Arrival:
        return self.builder.block, dict(self.names)

    def join(self, arrivals: Sequence[Arrival]) -> bool:
        """Go on where these meet, with the variables that all of them have."""
        if len(arrivals) < 2:
            self.builder.block, self.names = arrivals[0] if arrivals else (self.builder.block, self.names)
            return bool(arrivals)
        meeting, blocks = self.builder.new_block(), [block for block, _ in arrivals]
        shared = [name for name in arrivals[0][1] if all(name in names for _, names in arrivals)]
        self.names = {
            name: self._merge(meeting, blocks, [one[name] for _, one in arrivals]) for name in shared
        }
        for block in blocks:
            block.jump = f"br label {meeting.label}"
        self.builder.block = meeting
        return True

    def _merge(self, meeting: Block, blocks: list[Block], values: list[Any]) -> Any:
        if all(value is values[0] for value in values):
            return values[0]
        if isinstance(values[0], tuple):
            return tuple(self._merge(meeting, blocks, list(parts)) for parts in zip(*values, strict=True))
        merged = Value(widest(*map(type_of, values)), self.builder.new_name())
        self._phi(meeting, merged, blocks, values)
        return merged

    def _phi(self, meeting: Block, merged: Value, blocks: list[Block], values: list[Any]) -> None:
        sources = []
        for block, value in zip(blocks, values, strict=True):
            self.builder.block = block
            sources.append(f"[{self.builder.cast(value, merged.type).name}, {block.label}]")
        meeting.lines.insert(0, f"{merged.name} = phi {merged.type.text} {', '.join(sources)}")

    def _branch(self, test: Any, *arms: Callable[[], bool]) -> bool:
        builder, truth = self.builder, self.builder.truth(test)
        if isinstance(truth, bool):
            return arms[not truth]()
        blocks, names, arrivals = (builder.new_block(), builder.new_block()), self.names, []
        builder.block.jump = f"br {truth}, label {blocks[0].label}, label {blocks[1].label}"
        for block, arm in zip(blocks, arms, strict=True):
            builder.block, self.names = block, dict(names)
            if arm():
                arrivals.append(self._here())
        return self.join(arrivals)

    def _loop(
        self,
        node: ast.AST,
        test: Callable[[], Any],
        body: Callable[[], bool],
        *counters: str,
        rolled: bool = False,
    ) -> bool:
        """The body is written again whenever it turns out to widen a variable."""
        builder, (before, names), outer = self.builder, self._here(), (self._breaks, self._continues)
        types = {name: type_of(names[name]) for name in (*_assigned(node), *counters) if name in names}
        block_count, return_count = len(builder.blocks), len(self.returns)

        def leave() -> bool:
            self._breaks.append(self._here())
            return False

        while True:
            del builder.blocks[block_count:], self.returns[return_count:]
            builder.block = head = builder.new_block()
            carried = {name: Value(type, builder.new_name()) for name, type in types.items()}
            self.names, self._breaks, self._continues = names | carried, [], []
            if self._branch(test(), body, leave):
                self._continues.append(self._here())
            arrivals = [(before, names), *self._continues]
            found = {
                name: widest(types[name], *(type_of(one[name]) for _, one in arrivals)) for name in types
            }
            if found == types:
                break
            types = found
        for name, value in carried.items():
            self._phi(head, value, [block for block, _ in arrivals], [one[name] for _, one in arrivals])
        for block, _ in arrivals:
            block.jump = f"br label {head.label}" + builder.module.rolled() * (rolled and block is not before)
        exits, (self._breaks, self._continues) = self._breaks, outer
        return self.join(exits)

    def _for(self, node: ast.For) -> bool:
        match node.iter:
            case ast.Call(ast.Name("range" | "rolled" as kind), arguments):
                bounds = [self._value(argument) for argument in arguments]
            case _:
                for item in self._value(node.iter):
                    self._assign(node.target, item)
                    if not self.run(node.body):
                        raise CompileError("a loop that is written out cannot be left early")
                return True
        start, stop, step = (0, bounds[0], 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        counter, sign = f"(counter {node.lineno})", ">" if _is_constant(step) and step < 0 else "<"
        if _is_constant((start, stop, step)) and not range(start, stop, step):
            return True
        self.names[counter] = start

        def body() -> bool:
            self._assign(node.target, self.names[counter])
            self.names[counter] = self.builder.arithmetic("add", self.names[counter], step)
            return self.run(node.body)

        return self._loop(
            node,
            lambda: self.builder.compare(sign, self.names[counter], stop),
            body,
            counter,
            rolled=kind == "rolled",
        )

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.names[name] = value
            case ast.Tuple(parts):
                for part, one in zip(parts, value, strict=True):
                    self._assign(part, one)
            case ast.Attribute(base, name):
                self.builder.store(self.builder.member(self._value(base), name), value)
            case ast.Subscript(base, index):
                self.builder.store(self.builder.element(self._value(base), self._value(index)), value)

    def _value(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(name):
                if name in self.names:
                    return self.names[name]
                return self.constants[name] if name in self.constants else getattr(builtins, name)
            case ast.Constant(value):
                return value
            case ast.BinOp(left, sign, right):
                return self._operate(sign, self._value(left), self._value(right))
            case ast.Call(function, arguments, []):
                return inline(builder, self._value(function), [self._value(one) for one in arguments])
            case ast.Subscript(base, index):
                return self._item(self._value(base), self._value(index))
            case ast.Attribute(base, name):
                if not isinstance(owner := self._value(base), Value):
                    return getattr(owner, name)
                layout: Any = owner.type.fields
                return (
                    builder.member(owner, name)
                    if layout[name].shape
                    else builder.load(builder.member(owner, name))
                )
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
            case ast.UnaryOp(ast.USub(), operand):
                return self._operate(ast.Mult(), -1, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._operate(ast.Eq(), builder.truth(self._value(operand)), False)
            case ast.IfExp(test, body, otherwise):
                return self._choice(
                    self._value(test), lambda: self._value(body), lambda: self._value(otherwise)
                )
            case ast.Compare(left, [sign], [right]):
                return self._operate(sign, self._value(left), self._value(right))
            case ast.Compare(left, [sign, *signs], [middle, *rest]):
                links = [ast.Compare(left, [sign], [middle]), ast.Compare(middle, signs, rest)]
                return self._value(ast.BoolOp(ast.And(), [*links]))
            case ast.BoolOp(_, [only]):
                return builder.truth(self._value(only))
            case ast.BoolOp(kind, [first, *rest]):
                arms = lambda: self._value(ast.BoolOp(kind, rest)), lambda: isinstance(kind, ast.Or)
                return self._choice(self._value(first), *arms[:: -1 if isinstance(kind, ast.Or) else 1])
        raise CompileError(f"{ast.unparse(node)} is not supported")

    def _choice(self, test: Any, *arms: Callable[[], Any]) -> Any:
        def keep(arm: Callable[[], Any]) -> bool:
            value = arm()
            self.names[_RESULT] = value
            return True

        self._branch(test, lambda: keep(arms[0]), lambda: keep(arms[1]))
        return self.names.pop(_RESULT)

    def _item(self, base: Any, index: Any) -> Any:
        if isinstance(base, Value):
            return self.builder.load(self.builder.element(base, index))
        if _is_constant(index):
            return item.item() if isinstance(item := base[index], np.generic) else item
        place = 0
        for length, one in zip(base.shape, index if isinstance(index, tuple) else (index,), strict=True):
            place = self._operate(ast.Add(), self._operate(ast.Mult(), place, length), one)
        return self._item(self.builder.module.table(base), place)

    def _operate(self, sign: ast.AST, a: Any, b: Any) -> Any:
        (function, name), builder = _OPERATORS[type(sign)], self.builder
        if not (isinstance(a, Value) or isinstance(b, Value)):
            return function(float(a), np.float64(b)).item() if name == "div" else function(a, b)
        if isinstance(sign, ast.cmpop):
            return builder.compare(name, a, b)
        if name == "**":
            return (
                builder.arithmetic("mul", a, a)
                if b == 2
                else builder.call("pow", *builder.alike(a, b, least=FLOAT))
            )
        if name in ("//", "%"):
            # As in Python, a quotient is rounded down. The divisor must be positive.
            rest = builder.arithmetic("srem", a, b)
            below = builder.compare("<", rest, 0)
            if name == "%":
                return builder.arithmetic("add", rest, builder.select(below, b, 0))
            return builder.arithmetic("sub", builder.arithmetic("sdiv", a, b), below)
        return builder.arithmetic(name, a, b)
