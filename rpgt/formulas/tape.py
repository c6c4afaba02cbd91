"""Steps as a straight list of numpy operations on a few reused buffers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rpgt.expressions.evaluation import Number, Scalars, is_undefined

Array = Any
_CANCELLED = 1e-4
"""A sum this much smaller than its largest term has lost too many digits to trust."""


class Register(NamedTuple):
    """An array on the tape. `inverse` stands for its reciprocal, so that a/b is one division."""

    slot: int
    positive: bool
    inverse: bool = False


class Tape:
    """An `Arithmetic` that works out constants at once, to many digits, and records the rest."""

    def __init__(self) -> None:
        self.scalars = Scalars()
        self.inputs: list[int] = []
        self.constants: dict[int, Number] = {}
        self.operations: list[tuple[Callable[..., Array], tuple[int, ...], int]] = []
        self.guards: list[int] = []
        """Slots that are negative at the points whose digits are in doubt."""
        self._slots = 0
        self._recorded: dict[tuple[object, ...], int] = {}

    def _fresh(self) -> int:
        self._slots += 1
        return self._slots - 1

    def input(self, *, positive: bool) -> Register:
        self.inputs.append(self._fresh())
        return Register(self.inputs[-1], positive)

    def slot(self, value: Number) -> int:
        if isinstance(value, Register):
            return (
                self._record(np.reciprocal, value._replace(inverse=False))
                if value.inverse
                else value.slot
            )
        key = ("constant", self.scalars.rounded(value))
        if key not in self._recorded:
            self._recorded[key] = self._fresh()
            self.constants[self._recorded[key]] = key[1]
        return self._recorded[key]

    def _record(self, function: Callable[..., Array], *arguments: Number) -> int:
        slots = tuple(map(self.slot, arguments))
        key = (function, *(sorted(slots) if function in (np.add, np.multiply) else slots))
        if key not in self._recorded:
            self._recorded[key] = self._fresh()
            self.operations.append((function, slots, self._recorded[key]))
        return self._recorded[key]

    def _fold(self, function: Callable[..., Array], values: Sequence[Number]) -> Number:
        result = values[0]
        for value in values[1:]:
            result = Register(self._record(function, result, value), _positive(result, value))
        return result

    def number(self, value: Fraction) -> Number:
        return value

    def sum(self, terms: Sequence[Number]) -> Number:
        arrays, constant = _parted(terms, self.scalars.sum)
        if not arrays or is_undefined(constant) or abs(constant) == math.inf:
            return constant
        parts = [*arrays, constant] if constant else arrays
        total = self._fold(np.add, parts)
        if len(parts) > 1 and not total.positive:
            sizes = [p if _positive(p) else self.call("abs", [p]) for p in parts]
            floor = self.product([self._fold(np.maximum, sizes), _CANCELLED])
            self.guards.append(self._record(np.subtract, self.call("abs", [total]), floor))
        return total

    def product(self, factors: Sequence[Number]) -> Number:
        arrays, constant = _parted(factors, self.scalars.product)
        settled = constant == 0 or abs(constant) == math.inf
        if not arrays or is_undefined(constant) or (settled and _positive(*arrays)):
            return constant
        above = [a for a in arrays if not a.inverse] + ([constant] if constant != 1 else [])
        below = [a._replace(inverse=False) for a in arrays if a.inverse]
        return self._fold(np.divide, [self._fold(np.multiply, above or [constant]), *below])

    def power(self, base: Number, exponent: Number) -> Number:
        if not isinstance(base, Register) and not isinstance(exponent, Register):
            return self.scalars.power(base, exponent)
        if isinstance(base, Register) and exponent == -1:
            return base._replace(inverse=not base.inverse)
        if isinstance(base, Register) and exponent == 2:
            return self.product([base, base])
        return Register(self._record(np.power, base, exponent), _positive(base))

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        if not any(isinstance(argument, Register) for argument in arguments):
            return (
                abs(arguments[0]) if function == "abs" else self.scalars.call(function, arguments)
            )
        if function in ("min", "max"):
            return self._fold(np.minimum if function == "min" else np.maximum, arguments)
        positive = function in ("exp", "erfc", "abs")
        return Register(self._record(_function(function), arguments[0]), positive)


def _function(name: str) -> Any:
    if name not in ("erfc", "gammafn"):
        return getattr(np, name)
    from scipy import special

    chosen = special.erfc if name == "erfc" else special.gamma
    return lambda x, out: np.copyto(out, chosen(x.astype(float)))


def _positive(*values: Number) -> bool:
    return all(v.positive if isinstance(v, Register) else v > 0 for v in values)


def _parted(
    values: Sequence[Number], fold: Callable[[list[Number]], Number]
) -> tuple[list[Register], Number]:
    arrays = [value for value in values if isinstance(value, Register)]
    return arrays, fold([value for value in values if not isinstance(value, Register)])


class Machine:
    """Runs a tape block by block, so that its working arrays stay in the processor's cache."""

    BLOCK = 32_768

    def __init__(self, tape: Tape, results: Sequence[Register]) -> None:
        self._tape = tape
        self._results = [tape.slot(result) for result in results]
        needed = {*self._results, *tape.guards}
        operations = []
        for function, arguments, result in reversed(tape.operations):
            if result in needed:
                needed.update(arguments)
                operations.append((function, arguments, result))
        self._operations = operations[::-1]
        self._buffer_of, self._buffers = self._share_buffers({*self._results, *tape.guards})
        # Small enough for the cache; large enough that numpy, not Python, takes the time.
        self.block = min(self.BLOCK, max(1_024, 4_000_000 // max(self._buffers, 1)))

    def _share_buffers(self, kept: set[int]) -> tuple[dict[int, int], int]:
        last_use = {slot: k for k, (_, used, _) in enumerate(self._operations) for slot in used}
        buffer_of: dict[int, int] = {}
        free: list[int] = []
        count = 0
        for k, (_, used, result) in enumerate(self._operations):
            free += [buffer_of[s] for s in set(used) - kept if s in buffer_of and last_use[s] == k]
            if not free:
                free, count = [count], count + 1
            buffer_of[result] = free.pop()
        return buffer_of, count

    def run(self, inputs: Sequence[Array], outputs: Sequence[Array], doubtful: Array) -> None:
        """Fill `outputs`, and mark in `doubtful` the points that floats could not be trusted at."""
        runners: dict[tuple[int, type], Callable[..., list[Array]]] = {}
        for start in range(0, len(doubtful), self.block):
            part = slice(start, start + self.block)
            size = len(doubtful[part])
            for kind in (np.float64, np.longdouble):
                errors: Any = "raise" if kind is np.float64 else "ignore"
                try:
                    with np.errstate(over="raise", under="raise", divide=errors, invalid=errors):
                        if (size, kind) not in runners:
                            runners[size, kind] = self._runner(size, kind)
                        slots = runners[size, kind]([column[part] for column in inputs])
                except FloatingPointError:
                    continue
                self._collect(slots, [output[part] for output in outputs], doubtful[part], kind)
                break
            else:
                doubtful[part] = True

    def _collect(
        self, slots: list[Array], outputs: list[Array], doubtful: Array, kind: type
    ) -> None:
        with np.errstate(all="ignore"):
            for output, slot in zip(outputs, self._results, strict=True):
                output[:] = slots[slot]
                if kind is not np.float64:
                    doubtful |= ~np.isfinite(slots[slot])
            for slot in self._tape.guards:
                doubtful |= ~(slots[slot] > 0)

    def _runner(self, size: int, kind: type) -> Callable[[list[Array]], list[Array]]:
        buffers = list(_aligned(self._buffers, size, kind))
        slots: list[Array] = [None] * (
            1 + max([*self._buffer_of, *self._tape.constants, *self._tape.inputs])
        )
        for slot, buffer in self._buffer_of.items():
            slots[slot] = buffers[buffer]
        for slot, value in self._tape.constants.items():
            slots[slot] = _constant(value, kind)
        binary = [(f, a[0], a[1] if len(a) > 1 else -1, slots[r]) for f, a, r in self._operations]

        def run(columns: list[Array]) -> list[Array]:
            for slot, column in zip(self._tape.inputs, columns, strict=True):
                slots[slot] = column.astype(kind, copy=False)
            for function, left, right, out in binary:
                if right < 0:
                    function(slots[left], out=out)
                else:
                    function(slots[left], slots[right], out=out)
            return slots

        return run


def _aligned(rows: int, size: int, kind: type) -> Array:
    """Rows that start on a cache line, which wide vector instructions need for full speed."""
    width = -(-size // 8) * 8 + 8
    raw: Array = np.empty(rows * width + 8, kind)
    offset = (-raw.ctypes.data % 64) // raw.itemsize
    return raw[offset : offset + rows * width].reshape(rows, width)[:, :size]


def _constant(value: Number, kind: type) -> Array:
    if value == 0 or not value.context.isfinite(value):
        return np.array(float(value), kind)
    mantissa, exponent = value.context.frexp(value)
    return np.array(np.ldexp(kind(float(mantissa)), max(-20_000, min(20_000, exponent))), kind)
