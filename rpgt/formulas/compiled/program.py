"""A lambdified function run block by block: as machine code if that pays, or else by numpy."""

import ctypes
import math
import operator
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.formulas.compiled.assembly import LANES, ArrayLayout, Tape, assembly, places, record
from rpgt.threads import in_threads, keep_freed_memory

T = TypeVar("T")
_Shape = tuple[int, int, Sequence[int], int]
"""How many columns and constants go in, which columns are positive, and how many outputs."""
BLOCK = 32_000
"""Points at a time: few enough for the processor's cache, and enough that numpy takes the time."""
FEWEST_COUNTED = 4_000
"""A call on fewer points spends its time in Python, which compiling would not spare."""
_KEPT = 64
STARTING_COST, COST_OF_EACH = 50_000_000, 100_000
"""What it costs to load LLVM, and to compile an operation, in operations by numpy on one point."""
MOST_OPERATIONS = 12_000
"""LLVM cannot be interrupted, and beyond this it may take a second."""
_POINTER, _INDEX, _INT = ctypes.c_void_p, ctypes.c_int64, ctypes.c_int
_KERNEL = ctypes.CFUNCTYPE(_INT, _POINTER, _POINTER, _INDEX, _INDEX, _POINTER, _POINTER, _INT)
_FLAGS = 0x3F
"""The five flags of IEEE 754 lie among these bits, in an order that differs between systems."""
_compiling = threading.Lock()


class NotPositiveError(Exception):
    """A column that was taken to be finite and above zero is not."""


class ProgramCache:
    """Keeps what was made for the latest calls, since the next is likely to need it again."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ProgramCache, ()  # code does not travel to another process

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what is kept under the key, and `make` it if nothing is."""
        with self._lock:
            found: T = self._made.pop(key, None) or make()
            self._made[key] = found
            if len(self._made) > _KEPT:
                del self._made[next(iter(self._made))]
        return found


class Program:
    """Runs a `function` of columns and constants, which gives `outputs` results, then margins."""

    def __init__(
        self,
        function: Callable[..., list[Array]],
        constants: Sequence[tuple[float, int]],
        positive: Sequence[bool],
        outputs: int,
        cache: ProgramCache,
    ) -> None:
        self._function, self._constants, self._outputs = function, constants, outputs
        self._columns, self._cache = len(positive), cache
        self._positive = tuple(k for k, each in enumerate(positive) if each)

    def __call__(
        self, columns: Sequence[Array], size: int, *, guessed: bool = False
    ) -> tuple[list[Array], Mask]:
        """Return each result at each point, and the points at which floats could not be trusted.

        If it is only `guessed` which columns are positive, each block is tested as it is read.
        """
        keep_freed_memory()
        outputs, doubtful = [np.empty(size) for _ in range(self._outputs)], np.zeros(size, bool)
        compiled = self._compiled(columns, outputs, doubtful)

        def fill(start: int) -> None:
            if compiled and compiled(start, min(start + BLOCK, size)):
                return
            inputs, results = ([a[start : start + BLOCK] for a in x] for x in (columns, outputs))
            if guessed and not all(_is_positive(inputs[k]) for k in self._positive):
                raise NotPositiveError
            self._by_numpy(inputs, results, doubtful[start : start + BLOCK])

        # Machine code is through a block so soon that handing them out singly would show.
        share = BLOCK * (4 if compiled else 1)
        in_threads(
            lambda first: list(map(fill, range(first, min(first + share, size), BLOCK))),
            range(0, size, share),
            worthwhile=size > 3 * share,
        )
        return outputs, doubtful

    def _compiled(
        self, columns: Sequence[Array], outputs: Sequence[Array], doubtful: Mask
    ) -> Callable[[int, int], bool] | None:
        size = len(doubtful)
        if size < FEWEST_COUNTED or not (kernel := self._compiler().kernel_for(size)):
            return None
        try:
            with np.errstate(all="raise"):
                constants = np.array(self._constants_as(np.float64), float)
        except FloatingPointError:  # every block will need the wider range
            return None
        return kernel.filler(columns, constants, outputs, doubtful)

    def _compiler(self) -> "LazyCompiler":
        """Return the compiler that programs share if they differ in their constants alone."""
        shape = self._columns, len(self._constants), self._positive, self._outputs
        key = self._function.__code__, shape
        return self._cache.get(key, lambda: LazyCompiler(self._function, shape))

    def _constants_as(self, kind: type[np.floating]) -> list[np.floating]:
        return [np.ldexp(kind(mantissa), exponent) for mantissa, exponent in self._constants]

    def _by_numpy(self, columns: Sequence[Array], outputs: Sequence[Array], doubtful: Mask) -> None:
        """Fill a block with numpy, in a wider range of floats if it overflows."""

        def run(kind: type[np.floating]) -> list[Array]:
            arrays = (column.astype(kind, copy=False) for column in columns)
            found = self._function([*arrays, *self._constants_as(kind)])
            with np.errstate(all="ignore"):
                for output, values in zip(outputs, found, strict=False):
                    output[:] = values
                for margin in found[len(outputs) :]:
                    doubtful[:] |= ~(margin > 0)
            return found[: len(outputs)]

        doubtful[:] = False  # machine code may have tried, and failed
        try:
            with np.errstate(all="raise"):
                run(np.float64)
        except FloatingPointError:  # again in a wider range, where the machine has one
            try:
                with np.errstate(over="raise", under="raise", divide="ignore", invalid="ignore"):
                    for values in run(np.longdouble):
                        doubtful |= ~np.isfinite(values) & (np.ndim(values) > 0)
            except FloatingPointError:
                doubtful[:] = True


def _is_positive(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() < np.inf)


class MachineCode:
    """Assembly made callable. It runs without Python's lock, and tests the processor's flags."""

    def __init__(self, assembly: str) -> None:
        from llvmlite import binding as llvm

        self._flags = _flag_functions()
        with _compiling:
            llvm.check_jit_execution()  # a system may forbid it, and would end the process
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(),
                features=llvm.get_host_cpu_features().flatten(),
                opt=1,
                jit=True,
            )
            module = llvm.parse_assembly(assembly)
            module.verify()
            self._engine = llvm.create_mcjit_compiler(module, machine)  # it owns the code
            self._engine.finalize_object()
            self._function = _KERNEL(self._engine.get_function_address("kernel"))

    def succeeds(self, arrays: list[int], constants: int, start: int, stop: int) -> bool:
        """Run on the arrays at these addresses."""
        table = (_POINTER * len(arrays))(*arrays)
        return not self._function(table, constants, start, stop, *self._flags)


@cache
def _flag_functions() -> tuple[ctypes.c_void_p, ctypes.c_void_p, int]:
    """Return C's functions that clear and test the flags, and those at which numpy would raise."""
    library = ctypes.PyDLL("ucrtbase" if sys.platform == "win32" else None)
    clear, test = library.feclearexcept, library.fetestexcept

    def raised_by(name: str, left: float, right: float) -> int:
        clear(_FLAGS)
        getattr(operator, name)(left, right)
        return int(test(_FLAGS))

    faults = _FLAGS & ~raised_by("truediv", 1.0, 3.0)  # rounding is no fault
    trials = (1e200, 1e200), (1e-200, 1e-200), (float("inf"), 0.0)
    if not all(raised_by("mul", *trial) & faults for trial in trials):
        raise OSError("this processor does not flag overflow, underflow and invalid operations")
    return ctypes.cast(clear, _POINTER), ctypes.cast(test, _POINTER), faults


class LazyCompiler:
    """Compiles a function once numpy would have spent as much on it as compiling does."""

    def __init__(self, function: Callable[..., Any], shape: _Shape) -> None:
        self._function, self._shape = function, shape
        self._kernel: CompiledLoop | None = None
        self._points = 0
        # No operation takes under four bytes of Python, so fewer points need not be looked into.
        self._enough: float = STARTING_COST / (len(function.__code__.co_code) / 4)

    def kernel_for(self, points: int) -> "CompiledLoop | None":
        """Count these points, and compile if they tip the balance."""
        self._points += points
        if self._kernel is None and self._points >= self._enough:
            try:
                self._consider()
            except Exception:  # llvmlite is absent, or unfit for this system: numpy does as well
                self._enough = math.inf
        return self._kernel

    def _consider(self) -> None:
        columns, constants, positive, outputs = self._shape
        tape = record(self._function, columns, constants)
        spared = len(tape.operations) - len(tape.for_numpy())
        fits = 0 < spared <= MOST_OPERATIONS
        self._enough = STARTING_COST / spared + COST_OF_EACH if fits else math.inf
        if self._points >= self._enough:
            self._kernel = CompiledLoop(tape, positive, outputs)


class CompiledLoop:
    """A tape as machine code. numpy keeps the operations that are not exact."""

    def __init__(self, tape: Tape, positive: Sequence[int], outputs: int) -> None:
        self._by_numpy = tape.for_numpy()
        own = [each for each in tape.numbered() if each[0] not in self._by_numpy]
        read = {*tape.results, *(p for _, each in own for p in places(each.operands))}
        self._handed = [place for place in self._by_numpy if place in read]
        layout = ArrayLayout([*range(tape.columns), *self._handed], own, positive, outputs)
        self._code = MachineCode(assembly(tape, layout))

    def filler(
        self, columns: Sequence[Array], constants: Array, outputs: Sequence[Array], doubtful: Mask
    ) -> Callable[[int, int], bool]:
        """Return a function that fills the outputs between two points, and says if they are sound.

        They are not wherever numpy would raise, or a column that should be positive is not.
        """
        code, size = self._code, len(doubtful)
        assert all(a.shape == (size,) and a.dtype == float for a in (*columns, *outputs))
        columns = [np.ascontiguousarray(column) for column in columns]
        written = [array.ctypes.data for array in (*outputs, doubtful)]
        read = [column.ctypes.data for column in columns]

        def fill(start: int, stop: int) -> bool:
            if stop - start < LANES:
                return False
            try:
                handed = self._from_numpy(columns, constants, slice(start, stop))
            except FloatingPointError:
                return False
            # These hold the block alone, and the code counts from the first point of all.
            shifted = [array.ctypes.data - start * array.itemsize for array in handed]
            return code.succeeds([*read, *shifted, *written], constants.ctypes.data, start, stop)

        return fill

    def _from_numpy(self, columns: Sequence[Array], constants: Array, block: slice) -> list[Array]:
        if not self._by_numpy:
            return []
        known: dict[int, Any] = dict(enumerate([*(c[block] for c in columns), *constants]))
        with np.errstate(all="raise"):
            for place, (function, operands) in self._by_numpy.items():
                known[place] = function(*(known[x] if isinstance(x, int) else x for x in operands))
        shape = block.stop - block.start
        return [np.ascontiguousarray(np.broadcast_to(known[p], shape)) for p in self._handed]
