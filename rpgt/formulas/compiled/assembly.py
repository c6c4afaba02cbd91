"""A tape as LLVM's assembly: one loop, on vectors of doubles, that keeps its steps in registers.

The tape is a record of the very function that numpy runs, so both round alike at every operation.
No operation has a fast-math flag, so LLVM may neither reorder them nor fuse a product with a sum.
"""

import operator
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

EXACT = {operator.add, operator.sub, operator.mul, operator.truediv, operator.neg, operator.abs}
"""IEEE 754 fixes every bit of these. It does not for exp, log or a power, so numpy keeps those."""


class Operation(NamedTuple):
    """One arithmetic operation of a lambdified function."""

    function: Callable[..., Any]
    operands: tuple[int | float, ...]
    """An int is the place of an earlier value, and a float is itself."""


class Tape(NamedTuple):
    """A function's operations. Places count the columns, then constants, then operations."""

    columns: int
    constants: int
    operations: tuple[Operation, ...]
    results: tuple[int, ...]

    def numbered(self) -> list[tuple[int, Operation]]:
        """Return each operation with the place of its value."""
        return list(enumerate(self.operations, self.columns + self.constants))

    def for_numpy(self) -> dict[int, Operation]:
        """Return the operations that are not exact, and all that lead to them, in order."""
        wanted: set[int] = set()
        for place, operation in reversed(self.numbered()):
            if operation.function not in EXACT or place in wanted:
                wanted.update((place, *places(operation.operands)))
        return {place: operation for place, operation in self.numbered() if place in wanted}


def places(operands: Iterable[int | float]) -> list[int]:
    """Return the operands that are places of earlier values, and not numbers."""
    return [operand for operand in operands if isinstance(operand, int)]


def record(function: Callable[..., Sequence[Any]], columns: int, constants: int) -> Tape:
    """Return the operations of a function, by calling it on stand-ins for its arrays."""
    inputs, operations = columns + constants, list[Operation]()

    def note(function: Callable[..., Any], *operands: _Value | float) -> _Value:
        known = tuple(x.place if isinstance(x, _Value) else float(x) for x in operands)
        operations.append(Operation(function, known))
        return _Value(note, inputs + len(operations) - 1)

    results = function([_Value(note, place) for place in range(inputs)])
    return Tape(columns, constants, tuple(operations), tuple(r.place for r in results))


def _noted(function: Callable[..., Any], reflected: bool = False) -> Callable[..., "_Value"]:
    return lambda *operands: operands[0].note(function, *operands[:: -1 if reflected else 1])


class _Value:
    """A stand-in for an array, which records what is done with it."""

    def __init__(self, note: Callable[..., "_Value"], place: int) -> None:
        self.note, self.place = note, place

    __add__, __radd__ = _noted(operator.add), _noted(operator.add, True)
    __sub__, __rsub__ = _noted(operator.sub), _noted(operator.sub, True)
    __mul__, __rmul__ = _noted(operator.mul), _noted(operator.mul, True)
    __truediv__, __rtruediv__ = _noted(operator.truediv), _noted(operator.truediv, True)
    __neg__, __abs__ = _noted(operator.neg), _noted(operator.abs)

    def __pow__(self, exponent: "_Value | float") -> "_Value":
        # numpy too takes these two as a product and a quotient.
        if exponent == 2:
            return self * self
        return 1 / self if exponent == -1 else self.note(operator.pow, self, exponent)

    def __array_ufunc__(self, ufunc: np.ufunc, _method: str, *operands: "_Value") -> "_Value":
        return self.note(ufunc, *operands)

    def astype(self, _kind: type) -> "_Value":
        return self


LANES = 4
"""Eight run no faster, since division sets the pace, and take twice as long to compile."""
_DOUBLES, _WORDS, _BITS = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_BINARY = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}
_BINARY |= {operator.truediv: "fdiv"}

# The last vector is moved back to end with the block, so no lane ever holds a made-up value.
_MODULE = """
declare {doubles} @llvm.fabs.v{lanes}f64({doubles})

define i1 @loop(ptr noalias %arrays, ptr noalias %constants, i64 %start, i64 %stop) noinline {{
entry:
  %unused = alloca {doubles}
  %last = sub i64 %stop, {lanes}
  {before}
  br label %body
body:
  %next = phi i64 [%start, %entry], [%after, %body]
  %signs0 = phi {words} [zeroinitializer, %entry], [%signs{checks}, %body]
  %more = icmp slt i64 %next, %last
  %at = select i1 %more, i64 %next, i64 %last
  {body}
  %after = add i64 %next, {lanes}
  br i1 %more, label %body, label %end
end:
  %negative = icmp slt {words} %signs{checks}, zeroinitializer
  %lanes = bitcast {bits} %negative to i{lanes}
  %any = icmp ne i{lanes} %lanes, 0
  ret i1 %any
}}

define i32 @kernel(ptr %arrays, ptr %constants, i64 %start, i64 %stop,
                   ptr %clear, ptr %test, i32 %faults) {{
  call i32 %clear(i32 %faults)
  %outside = call i1 @loop(ptr %arrays, ptr %constants, i64 %start, i64 %stop)
  %raised = call i32 %test(i32 %faults)
  %status = select i1 %outside, i32 -1, i32 %raised
  ret i32 %status
}}
"""


class ArrayLayout(NamedTuple):
    """The kernel's arrays are those `loaded`, then the `outputs`, then the doubtful points."""

    loaded: Sequence[int]
    """The places of the values that it reads from arrays."""
    operations: Sequence[tuple[int, Operation]]
    positive: Sequence[int]
    """It fails unless these are finite and above zero."""
    outputs: int
    """How many of the tape's results are outputs. The rest are margins."""


def assembly(tape: Tape, layout: ArrayLayout) -> str:
    """Return a function `kernel`, which gives 0 if the block from `start` to `stop` went well."""
    body = [
        *_loads(layout.loaded),
        *_checks(layout.positive),
        *(_instruction(*each) for each in layout.operations),
        *_unused(tape, layout),
        *_stores(tape.results[: layout.outputs], len(layout.loaded)),
        *_margins(tape.results[layout.outputs :], len(layout.loaded) + layout.outputs),
    ]
    return _MODULE.format(
        before="\n  ".join(_arguments(tape, len(layout.loaded) + layout.outputs + 1)),
        body="\n  ".join(body),
        checks=len(layout.positive),
        lanes=LANES,
        doubles=_DOUBLES,
        words=_WORDS,
        bits=_BITS,
    )


def _repeated(element: str) -> str:
    return f"<{', '.join([element] * LANES)}>"


def _operand(operand: int | float) -> str:
    if isinstance(operand, int):
        return f"%v{operand}"
    return _repeated(f"double 0x{struct.pack('>d', operand).hex()}")


def _arguments(tape: Tape, arrays: int) -> Iterator[str]:
    for k in range(arrays):
        yield f"%slot{k} = getelementptr ptr, ptr %arrays, i64 {k}"
        yield f"%array{k} = load ptr, ptr %slot{k}"
    for k in range(tape.constants):
        yield f"%place{k} = getelementptr double, ptr %constants, i64 {k}"
        yield f"%constant{k} = load <1 x double>, ptr %place{k}, align 8"
        spread = f"<1 x double> %constant{k}, <1 x double> undef, <{LANES} x i32> zeroinitializer"
        yield f"%v{tape.columns + k} = shufflevector {spread}"


def _address(array: int, kind: str = "double") -> str:
    return f"%p{array} = getelementptr {kind}, ptr %array{array}, i64 %at"


def _loads(loaded: Sequence[int]) -> Iterator[str]:
    for k, place in enumerate(loaded):
        yield _address(k)
        yield f"%v{place} = load {_DOUBLES}, ptr %p{k}, align 1"


def _checks(positive: Sequence[int]) -> Iterator[str]:
    """Test that values are finite and above zero: as integers, in [1, 2**63 - 2**52)."""
    for k, place in enumerate(positive):
        yield f"%word{k} = bitcast {_DOUBLES} %v{place} to {_WORDS}"
        yield f"%low{k} = add {_WORDS} %word{k}, {_repeated('i64 -1')}"
        yield f"%high{k} = add {_WORDS} %word{k}, {_repeated(f'i64 {2**52}')}"
        yield f"%either{k} = or {_WORDS} %low{k}, %high{k}"
        yield f"%signs{k + 1} = or {_WORDS} %signs{k}, %either{k}"


def _instruction(place: int, operation: Operation) -> str:
    operands = f"{_DOUBLES} {', '.join(map(_operand, operation.operands))}"
    if operation.function is operator.abs:
        return f"%v{place} = call {_DOUBLES} @llvm.fabs.v{LANES}f64({operands})"
    name = "fneg" if operation.function is operator.neg else _BINARY[operation.function]
    return f"%v{place} = {name} {operands}"


def _unused(tape: Tape, layout: ArrayLayout) -> Iterator[str]:
    """Store the steps that no result needs. numpy notices their overflow, so LLVM must too."""
    used = {*tape.results, *(p for each in tape.operations for p in places(each.operands))}
    for place, _ in layout.operations:
        if place not in used:
            yield f"store volatile {_DOUBLES} %v{place}, ptr %unused"


def _stores(outputs: Sequence[int], first: int) -> Iterator[str]:
    for k, place in enumerate(outputs, first):
        yield _address(k)
        yield f"store {_DOUBLES} %v{place}, ptr %p{k}, align 1"


def _margins(margins: Sequence[int], array: int) -> Iterator[str]:
    doubt = "zeroinitializer"
    for k, place in enumerate(margins):
        yield f"%lost{k} = fcmp ule {_DOUBLES} %v{place}, zeroinitializer"
        yield f"%doubt{k} = or {_BITS} {doubt}, %lost{k}"
        doubt = f"%doubt{k}"
    if margins:
        yield _address(array, "i8")
        yield f"%mask = zext {_BITS} {doubt} to <{LANES} x i8>"
        yield f"store <{LANES} x i8> %mask, ptr %p{array}, align 1"
