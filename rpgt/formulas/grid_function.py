"""The function that `Derivation.lambdify` returns. It sorts points by the steps that hold there."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpgt.aliases import Array, Mask
from rpgt.check import Check
from rpgt.errors import ModelError, listed, quoted, suggest
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Call, Expr, Mark, Name, Num, Quantity, is_negative, names_in, walk
from rpgt.formulas.compiled.program import BLOCK, NotPositiveError, Program, ProgramCache
from rpgt.formulas.evaluation import quantities_at
from rpgt.formulas.lambdify import Column, is_constant, lambdified
from rpgt.formulas.product_form import ProductForms
from rpgt.formulas.quadrature.integrals import UNDERFLOW, integrate
from rpgt.formulas.step_form import StepForm, StepForms
from rpgt.formulas.steps import Steps
from rpgt.model.chain import Integral
from rpgt.model.distributions.family import MustBe
from rpgt.model.point import Point, require_values
from rpgt.model.requirements import Requirement
from rpgt.threads import in_threads

Ranges = Mapping[str, tuple[float, float]]


class Batch:
    """Points that differ from the `first` in `columns` alone."""

    def __init__(
        self, first: Point, columns: Mapping[str, Array], ranges: Ranges, cache: ProgramCache
    ) -> None:
        self._cache = cache
        self.first, self.columns, self.ranges = first, columns, ranges
        self.doubtful = np.zeros(len(next(iter(columns.values()))), bool)
        """The points to work out again, one by one."""
        self._varying: dict[Expr, Column] = {
            Name(name): Column(values, ranges[name][0] > 0) for name, values in columns.items()
        }
        self._fixed_integrals: dict[Expr, float] = {}

    def _constant(self, leaf: Expr) -> Number:
        return self._fixed_integrals[leaf] if isinstance(leaf, Mark) else self.first(leaf)

    def is_constant(self, expr: Expr) -> bool:
        """Whether an expression is the same at every point."""
        return is_constant(expr, self._varying, self._constant)

    def run(
        self, name: Hashable, steps: Callable[[], Steps], *, guessed: bool = False
    ) -> tuple[list[Array], Mask]:
        """Return the results of the steps, and the doubtful points. `name` tells steps apart."""
        signs = {leaf: column.positive for leaf, column in self._varying.items()}
        fixed = [item for item in self.first.values.items() if item[0] not in self.columns]

        def program() -> Program:
            made = steps()
            function = lambdified(made, self._varying, self._constant)
            return Program(*function, list(signs.values()), len(made.results), self._cache)

        key = name, tuple(signs.items()), tuple(fixed), tuple(self._fixed_integrals.items())
        columns = [column.values for column in self._varying.values()]
        return self._cache.get(key, program)(columns, len(self.doubtful), guessed=guessed)

    def values(self, expr: Expr) -> Array:
        """Return an expression at each point, or one value if it does not vary."""
        if expr in self._varying:
            return self._varying[expr].values
        if not any(name in self.columns for name in names_in(expr)):
            return np.array([self.first.machine(expr)])
        (output,), doubtful = self.run(expr, lambda: Steps((), (expr,)))
        for k in np.flatnonzero(doubtful):
            values = {**self.first.values, **{n: exact(c[k]) for n, c in self.columns.items()}}
            output[k] = Point(self.first.model, values).machine(expr)
        return output

    def integrate(self, integrals: Mapping[Mark, Integral]) -> frozenset[Mark]:
        """Work out the integrals, and return those that are zero throughout."""
        vanishing = set()
        clocks = self.first.model.scope.clocks
        for mark, column in integrate(integrals, clocks, self.values).items():
            if (gone := column <= UNDERFLOW).all():
                vanishing.add(mark)
                continue
            self.doubtful |= gone
            if len(column) > 1:
                self._varying[mark] = Column(column, positive=True)
            else:
                self._fixed_integrals[mark] = column.item()
        return frozenset(vanishing)


def guessed_ranges(columns: Mapping[str, Array]) -> Ranges | None:
    """Return the ranges of a sample, if each long column varies and is finite and positive."""
    # An odd step, so as not to keep in time with the rows of a grid.
    samples = {n: np.append(c[:: len(c) // 60 | 1], c[-1]) for n, c in columns.items()}
    ranges = {name: (sample.min(), sample.max()) for name, sample in samples.items()}
    plain = (
        0 < low < high < np.inf if len(columns[name]) > 1 else np.isfinite(low)
        for name, (low, high) in ranges.items()
    )
    return ranges if all(plain) else None


def ranges_of(columns: Mapping[str, Array]) -> Ranges:
    """Return the least and greatest of each column. A NaN in it gives NaN."""

    def ends(column: Array) -> tuple[float, float]:
        # Block by block, so that the second pass finds the values in the cache.
        blocks = np.split(column, range(50_000, len(column), 50_000))
        lows, highs = zip(*((block.min(), block.max()) for block in blocks), strict=True)
        return np.min(lows), np.max(highs)

    long = any(len(column) > 100_000 for column in columns.values())
    found = in_threads(ends, list(columns.values()), worthwhile=long)
    return dict(zip(columns, found, strict=True))


class GridFunction:
    """Measures as a function of parameters, which broadcast. The model's values fill the rest."""

    def __init__(self, forms: StepForms, names: Sequence[str]) -> None:
        self._forms, self._model = forms, forms.model
        self.parts = forms.parts if isinstance(forms, ProductForms) else None
        self.measures = tuple(names)
        self._quantities = self._model.definitions.quantities(names)
        self._needed = self._model.parameters_of(list(names))
        self._cache, self.check = ProgramCache(), Check()
        forms.without().of_quantities(self._quantities)  # a diagram too large is refused now

    def __call__(
        self, values: Mapping[str, ArrayLike] | None = None, /, **more: ArrayLike
    ) -> dict[str, Array]:
        given = {self._parameter(k): _array(k, v) for k, v in {**(values or {}), **more}.items()}
        require_values(self._model, self._needed, {**self._model.parameters, **given})
        try:
            shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        except ValueError:
            shapes = listed(f"{name} {array.shape}" for name, array in given.items())
            raise ModelError(f"these shapes do not broadcast together: {shapes}.") from None
        if not (size := int(np.prod(shape))):
            return {name: np.empty(shape) for name in self.measures}
        columns = {
            name: (array if array.size == 1 else np.broadcast_to(array, shape)).ravel()
            for name, array in given.items()
        }
        outputs = self._on_columns(columns, size)
        return {name: out.reshape(shape) for name, out in zip(self.measures, outputs, strict=True)}

    def _on_columns(self, columns: Mapping[str, Array], size: int) -> list[Array]:
        """Return each measure at `size` points. A column has that many values, or one."""
        return self._on_a_guess(columns, size) or self._values({}, columns, size)

    def _parameter(self, key: str) -> str:
        name, model = canonical(key), self._model
        # `lambda` is a word of Python, so lambda_= is the way to pass it.
        for spelling in (name, name.removesuffix("_")):
            if spelling in model.parameters:
                return spelling
        if name in model.constants:
            raise ModelError(f"{key} is a constant, which reshapes the diagram. Use rpgt.sweep.")
        choice = suggest(name, model.parameters, f"There are {listed(model.parameters, 30)}.")
        raise ModelError(f"there is no parameter {key}.{choice}")

    @cached_property
    def _of_any_sign(self) -> set[Expr]:
        """The required expressions that need not be above zero when their names are."""
        exprs = {need.expr for need in self._model.requirements}
        return {expr for expr in exprs if any(map(_may_subtract, walk(expr)))}

    @cached_property
    def _edges(self) -> Mapping[str, tuple[int, ...]]:
        """The values of each parameter at which a transition may vanish."""
        subtracted = names_in(*self._of_any_sign)
        return {n: (0, 1) if n in subtracted else (0,) for n in self._model.diagram_parameters}

    def _on_a_guess(self, columns: Mapping[str, Array], size: int) -> list[Array] | None:
        """Evaluate the usual large call in one pass through memory, or return None.

        To find the ranges first takes as long as compiled steps do. Where all that matters of
        them is that they are positive, that is assumed, and tested as the steps read each block.
        """
        if size <= 2 * BLOCK or not (ranges := guessed_ranges(columns)):
            return None
        fixed, columns = _parted(columns, ranges)
        if any(1 in self._edges.get(name, ()) for name in columns):
            return None
        batch = Batch(self._point(fixed, columns, 0), columns, ranges, self._cache)
        zero = _always_zero(batch)
        if self._unsure(batch, zero) or self._forms.without(zero).integrals(self._quantities):
            return None
        try:
            return self._outputs(batch, zero, frozenset(), guessed=True)
        except NotPositiveError:
            return None

    def _values(
        self, fixed: Mapping[str, Fraction], columns: Mapping[str, Array], size: int
    ) -> list[Array]:
        """Evaluate any call, splitting off the points at which a transition vanishes."""
        ranges = ranges_of(columns)
        for name, (low, high) in ranges.items():
            if not np.isfinite([low, high]).all():
                bad = high if np.isfinite(low) else low
                fault = f"one of its values is {bad}. Give finite numbers."
                raise ModelError(f"parameter {name}: {fault}")
        steady, columns = _parted(columns, ranges)
        fixed = {**fixed, **steady}
        for name, column in columns.items():
            for edge in self._edges.get(name, ()):
                if ranges[name][0] <= edge <= ranges[name][1] and (there := column == edge).any():
                    outputs = np.empty((len(self.measures), size))
                    for chosen in (there, ~there):
                        part = {n: c[chosen] for n, c in columns.items()}
                        outputs[:, chosen] = self._values(fixed, part, chosen.sum())
                    return list(outputs)
        if columns:
            first = self._point(fixed, columns, 0)
            return self._on_arrays(Batch(first, columns, ranges, self._cache))
        return [np.full(size, value) for value in self._at_point(self._point(fixed, {}, 0))]

    def _point(self, fixed: Mapping[str, Number], columns: Mapping[str, Array], k: int) -> Point:
        values = {**fixed, **{name: exact(column[k]) for name, column in columns.items()}}
        return Point(self._model, values).checked()

    def _steps(self, form: StepForm) -> Steps:
        """Return the steps to the quantities, and from them to the measures as written."""
        steps, measures = form.of_quantities(self._quantities), self._model.definitions
        quantities = zip(self._quantities, steps.results, strict=True)
        own = ((Name(name), measures.definitions[name]) for name in measures.needed(self.measures))
        return Steps((*steps.definitions, *quantities, *own), tuple(map(Name, self.measures)))

    def _at_point(self, point: Point) -> list[float]:
        known = quantities_at(self._forms, point, self._quantities)
        values = self._model.definitions.evaluate(
            self.measures,
            lambda n: known[n] if isinstance(n, Quantity) else point(n),
            point.scalars,
        )
        return list(map(to_float, values.values()))

    def _on_arrays(self, batch: Batch) -> list[Array]:
        zero = _always_zero(batch)
        for k in self._suspects(batch, zero):
            self._point(batch.first.values, batch.columns, k)
        vanishing = batch.integrate(self._forms.without(zero).integrals(self._quantities))
        return self._outputs(batch, zero, vanishing)

    def _outputs(
        self, batch: Batch, zero: frozenset[Expr], vanishing: frozenset[Mark], guessed: bool = False
    ) -> list[Array]:
        form = self._forms.without(zero, vanishing)
        outputs, doubtful = batch.run((zero, vanishing), lambda: self._steps(form), guessed=guessed)
        for k in np.flatnonzero(doubtful | batch.doubtful).tolist():
            values = self._at_point(self._point(batch.first.values, batch.columns, k))
            for output, value in zip(outputs, values, strict=True):
                output[k] = value
        return outputs

    def _unsure(self, batch: Batch, zero: frozenset[Expr]) -> list[Requirement]:
        """Return the requirements that the first point and the columns' signs do not settle."""
        found = []
        for need in self._model.requirements:
            names = [name for name in names_in(need.expr) if name in batch.columns]
            plain = need.must_be == MustBe.NOT_NEGATIVE and need.expr not in self._of_any_sign
            settled = need.expr in zero or (plain and all(batch.ranges[n][0] > 0 for n in names))
            if names and not settled:
                found.append(need)
        return found

    def _suspects(self, batch: Batch, zero: frozenset[Expr]) -> Iterator[int]:
        """Yield points that may be out of range. Mark as doubtful those where a rate may vanish."""
        for need in self._unsure(batch, zero):
            values = batch.values(need.expr)
            with np.errstate(invalid="ignore"):
                failing = ~(np.isfinite(values) & need.holds(values))
            batch.doubtful |= failing | ((values == 0) & (need.expr in self._rates))
            yield from np.flatnonzero(failing).tolist()

    @cached_property
    def _rates(self) -> frozenset[Expr]:
        return frozenset(rate for diagram in self._model.diagrams for rate in diagram.weights)


def _parted(
    columns: Mapping[str, Array], ranges: Ranges
) -> tuple[dict[str, Fraction], dict[str, Array]]:
    """Return the values of the columns that do not vary, and the columns that do."""
    fixed = {name: exact(low) for name, (low, high) in ranges.items() if low == high}
    return fixed, {name: column for name, column in columns.items() if name not in fixed}


def _always_zero(batch: Batch) -> frozenset[Expr]:
    return frozenset(rate for rate in batch.first.zero if batch.is_constant(rate))


def _array(name: str, value: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"parameter {name}: expected numbers, not {quoted(value)}.") from None


def _may_subtract(node: Expr) -> bool:
    return isinstance(node, Call) or (isinstance(node, Num) and is_negative(node))
