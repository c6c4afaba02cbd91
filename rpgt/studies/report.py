"""Choose the measures, cases and ranges that a report shows, and run the studies behind it.

The studies that need numpy are imported when they are run, since `rpgt solve` comes here too.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from rpgt.check import Check
from rpgt.errors import LimitError, ModelError, ModelWarning, worded
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.tree import Expr, Mark, Name, names_in, walk
from rpgt.formulas.fingerprint import without_idle_parameters
from rpgt.formulas.product_form import PlantParts
from rpgt.formulas.steps import Steps
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.point import Point, time_name
from rpgt.model.results import Entry, read_results
from rpgt.studies.arguments import as_list, times_of, with_asked
from rpgt.studies.formula_sheet import FormulaSheet
from rpgt.studies.solve import Solution, solve
from rpgt.studies.special_case import Case, generalisation, lacking
from rpgt.studies.subsystems import Alone, PartShape, shapes_of

if TYPE_CHECKING:
    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.importance.study import Importance
    from rpgt.studies.results import Result, Subsystem
    from rpgt.studies.sensitivity.study import Sensitivity
    from rpgt.studies.sweep import Sweep
    from rpgt.studies.uncertainty.result import Uncertainty

_MOST_IN_A_PLANT = 1_000
_MOST_VARIED, _MOST_STATES, _MOST_TERMS = 12, 60, 5_000


def _formula(forms: CheckedForms, name: str) -> Steps | None:
    """Return the closed form, where all that can cancel has; else the steps, less what cancels."""
    if closed := forms.formulas([name])[name].closed:
        return Steps((), (closed.expr,))
    return without_idle_parameters(forms.steps([name])) if forms.has_steps(name) else None


class SubsystemMeasures(NamedTuple):
    """By subsystem: its steady state, and its reliability and maintainability at two `times`."""

    rows: Mapping[str, tuple[Solution | None, float | None, float | None]]
    times: tuple[float, float]
    error: float


class Analysis:
    """The studies behind a report. Each is run only if a section asks for it."""

    def __init__(
        self,
        model: Model,
        measures: Sequence[str] | None,
        vary: Mapping[str, object] | None,
        cases: Sequence[Case] | None,
        time: Sequence[float] | str | None,
        small: Sequence[str] | str = (),
    ) -> None:
        self.small = as_list(small)
        model, self.asked = with_asked(model, measures)
        # The working is of `general`, and the numbers are of `model`, which is its `case`.
        self.general, self.model, self.case = generalisation(model, cases or (), _MOST_STATES)
        cases = _equal_rates_case(model) if cases is None else cases
        own = self.case if self.model is model else {}
        self.cases = [self.case] * bool(own) + [{**own, **case} for case in cases]
        self.is_listed = model.is_listed and self.model.is_listed
        sizes = (len(d.states) for d in (*model.outlines, *self.model.outlines))
        self.large = not self.is_listed or max(sizes) > _MOST_STATES
        self.lacking = lacking(self.model)
        self.time_check = self._studies_check = Check()
        self._formulas: list[CheckedForms] = []
        self.vary, self.times = vary, times_of(time)
        self.entries, self._was_set = read_results(self.model.source, model.origin), model.was_set
        self.transient = [n for n in self.asked if not model.definitions.is_timeless(n)]
        """The measures that were asked for, and have values only over time."""

    @cached_property
    def sheet(self) -> FormulaSheet:
        return self.sheet_of(self.model)

    def sheet_of(self, model: Model) -> FormulaSheet:
        """Return the formulas of the model or of a case of it, whose check `check` will include."""
        self._formulas.append(checked_forms(model, max_terms=_MOST_TERMS))
        return FormulaSheet(self._formulas[-1])

    def check(self) -> Check:
        """Return the check of the numbers, and of all the formulas and curves made so far."""
        found = self.solution.check if self.solution else Check()
        found |= self.time_check | self._studies_check
        for forms in self._formulas:
            found |= replace(forms.checker.check, points=0)
        return found

    def _include(self, check: Check) -> None:
        """Add a study's check to the report's, which counts only the model's own point."""
        self._studies_check |= replace(check, points=0)

    @cached_property
    def solution(self) -> Solution | None:
        return None if self.lacking else solve(self.model)

    @cached_property
    def shown(self) -> list[str]:
        """The few measures that tables and plots follow."""
        definitions = self.model.definitions
        known = self.solution.measures if self.solution else {}
        usual = [n for n in definitions.headline() if n not in definitions.own and "." not in n]
        if self.model.phases:
            usual += definitions.own[:2] or [f"{phase}.mtsf" for phase in self.model.phases]
        money = [name for name in definitions.own if name.lower() in ("profit", "cost")]
        if not money and any(diagram.own_variables for diagram in self.model.outlines):
            usual += definitions.own[:2]  # what a queue is studied for
        return [name for name in dict.fromkeys(self.asked or [*usual, *money]) if name in known]

    @cached_property
    def headline(self) -> list[str]:
        """The measures of the summary. Those of a mission's phases are too many for it."""
        names = self.asked or self.model.definitions.headline()
        if self.model.phases and not self.asked:
            names = [name for name in names if "." not in name or name in self.shown]
        return [name for name in names if not self.solution or name in self.solution.measures]

    @cached_property
    def studied(self) -> list[str]:
        """The measures whose dependence on the parameters is studied."""
        names = self.shown if self.solution else self.headline
        names = [name for name in names if self.asked or name not in ("busy", "visits")]
        if self.solution is None:
            return names
        values = self.solution.measures
        return [name for name in names if math.isfinite(values[name]) and values[name]]

    def absent(self, name: str) -> list[str]:
        """Return the diagram's parameters that, by its formula, a measure does not depend on.

        A slope of zero would not do: an optimum has one too, as does an effect too small to see.
        """
        if self.large or not self.model.definitions.is_timeless(name):
            return []
        forms = self.sheet.forms
        model, checker, steps = forms.model, forms.checker, _formula(forms, name)
        doubtful = [claim.of for claim in (*checker.failing, *checker.unchecked)]
        if steps is None or Name(name) in doubtful:
            return []
        nodes = (node for expr in steps.expressions for node in walk(expr))
        free: set[Expr] = {node for node in nodes if isinstance(node, Name | Mark)}
        free -= set(dict(steps.definitions))
        used = {leaf.name for leaf in free if isinstance(leaf, Name)}
        if len(used) < len(free) or used & set(model.measures):
            return []  # an integral with no formula, or another measure, may hold any parameter
        if used - set(model.parameters):  # a transform or a mean hides the distribution's arguments
            used |= {n for each in model.scope.clocks.values() for n in names_in(*each.arguments)}
        # Branches that add up to 1 cannot change alone, whichever of them the formula holds.
        used |= set(names_in(*(total for d in model.diagrams for total in d.unit_sums)))
        candidates = (p for p in model.parameters if p in model.diagram_parameters)
        return [parameter for parameter in candidates if parameter not in used]

    def shares(self, name: str) -> dict[str, float]:
        """Return a measure's relative sensitivities that are sure to three digits.

        There are none if one that is unknown or unsure could be the largest.
        """
        if (found := self.sensitivity) is None:
            return {}
        sure, doubt = {}, 0.0
        for parameter, share in found.relative[name].items():
            size = to_float(self.model.parameters[parameter] or 0)
            error = abs(found.errors[name][parameter] * size / found.measures[name])
            if not math.isfinite(share + error):
                return {}
            if error < 1e-3 * abs(share):
                sure[parameter] = share
            else:
                doubt = max(doubt, abs(share) + error)
        return sure if max(map(abs, sure.values()), default=0) > doubt else {}

    def curves(self, diagram: Diagram, values: Mapping[str, Number]) -> Iterator[Sweep]:
        """Yield reliability over the system's life, and availability until it settles."""
        import numpy as np

        from rpgt.studies.sweep import sweep

        mtsf, mttr = values.get(diagram.qualified("mtsf")), values.get(diagram.qualified("mttr"))
        if mtsf is None and (mttr is None or not self._is_independent):
            raise LimitError("the plant has too many states for a transient analysis.")
        has_reliability, mtsf = mtsf is not None, values["mtbf"] if mtsf is None else mtsf
        life = Point(self.model).machine(diagram.duration).real if diagram.duration else 3 * mtsf
        spans = {diagram.qualified("reliability"): life} if has_reliability else {}
        # There is no MTTR where only the time to failure can be solved.
        if mttr is not None and (self.is_listed or self._is_independent):
            spans[diagram.qualified("availability")] = min(life, 10 * mttr) if mttr > 0 else life
            if diagram is self.model.outlines[-1]:
                spans |= dict.fromkeys(measures_of_time(self.model), life)
        for name in self.asked:
            owners = (d for d in self.model.outlines if name.startswith(f"{d.phase}."))
            is_timed = name in self.transient or (
                self.times and self.model.definitions.varies(name)
            )
            if is_timed and diagram is next(owners, self.model.outlines[-1]):
                spans.setdefault(name, life)
        for name, span in spans.items():
            count = 51 if diagram.clocks else 101
            times = self.times or np.linspace(0, _round_up(float(span)), count)
            found = sweep(self.model, {time_name(self.model): times}, measures=name)
            self.time_check |= replace(found.check, points=0)
            yield found

    @property
    def _is_independent(self) -> bool:
        return bool(self.model.plant and not self.model.plant.suspends)

    def shapes(self) -> list[PartShape]:
        """Return the shapes of a plant's parts, if its availability is written in them."""
        forms = self.sheet.forms
        if not forms.parts or not forms.is_by_parts("availability"):
            return []
        decomposition = self.general.decomposition
        return shapes_of(PlantParts(self.general, decomposition)) if decomposition else []

    def subsystem_measures(self) -> SubsystemMeasures | None:
        """Return the measures of each subsystem by itself, if the model is a plant with several."""
        if self.lacking or not (parts := self.sheet.forms.parts) or len(parts.parts) < 2:
            return None
        alone = Alone(parts)
        lives, repairs = alone.typical("mtbf"), alone.typical("mttr") or [1.0]
        life = max(self.times) if self.times else _round_up(lives[0] if lives else 0)
        repair = _round_up(repairs[len(repairs) // 2])
        rows = {
            name: (solved, alone.reliability(name, life), alone.maintainability(name, repair))
            for name, solved in alone.steady.items()
        }
        self._include(alone.check)
        return SubsystemMeasures(rows, (life, repair), alone.check.time_error or 0.0)

    @cached_property
    def results(self) -> list[tuple[Entry, Result]]:
        """Each entry of [[results]], with the result of its study.

        One that cannot run is an error, unless the values are not those that it was written for.
        """
        from rpgt.studies.results import at_entry, result_of

        found = []
        for entry in self.entries:
            try:
                with at_entry(entry, self.model):
                    found.append((entry, result := result_of(entry, self.model, self.asked)))
            except (ModelError, LimitError) as error:
                if not self._was_set:
                    raise
                warnings.warn(f"{error} This entry is left out.", ModelWarning, stacklevel=2)
            else:
                self._include(result.check)
        return found

    def one_at_a_time(self) -> Sweep | None:
        """Return a sweep of each rate by itself, or None if there is nothing to vary."""
        from rpgt.studies.results import values_around
        from rpgt.studies.sweep import sweep

        model = self.model
        rates = [n for n, v in model.parameters.items() if v and n in model.diagram_parameters]
        if not self.shown:
            return None
        if not (
            vary := self.vary or values_around(model, rates[: _MOST_VARIED * (not self.large)])
        ):
            return None
        found = sweep(model, vary, measures=self.shown, one_at_a_time=True, layout="matrix")
        self._include(found.check)
        return found

    def two_way(self, singly: Sweep) -> Sweep | None:
        """Return the measures against the two parameters that matter most, if none is chosen."""
        from rpgt.studies.results import leading_pair, two_way

        if found := None if self.vary else two_way(self.model, leading_pair(singly), self.shown):
            self._include(found.check)
        return found

    def subsystems(self, *, even_if_slow: bool) -> list[Subsystem]:
        """Return a plant's failure-by-repair matrices, or warn if they are too slow to solve."""
        from rpgt.studies.results import subsystems

        model, solved = self.model, self.solution
        if not model.plant or not solved or "availability" not in solved.measures:
            return []
        most = _MOST_STATES if model.outlines[0].clocks else _MOST_IN_A_PLANT
        is_slow = not model.is_listed or len(model.states) > most or solved.check.grid_error
        if len(model.plant.units) < 2:
            return []
        if is_slow and not even_if_slow:
            option = worded(command="--section maintenance", python='sections="maintenance"')
            left = "the tables of subsystems and their ranking are left out, as they are slow here"
            warnings.warn(f"{left}. For them, give {option}.", ModelWarning, stacklevel=2)
            return []
        for each in (found := subsystems(model)):
            self._include(each.matrix.check)
        return found

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        """The derivatives of the measures studied, or None if there are none to give."""
        from rpgt.studies.sensitivity.study import sensitivity

        wanted = self.solution and self.model.diagram_parameters and not self.large
        return sensitivity(self.model, self.studied) if wanted and self.studied else None

    def importance(self) -> Importance | None:
        """Return the importance of each unit, or None unless the model is a plant with values."""
        from rpgt.studies.importance.study import importance

        if self.lacking or self.model.plant is None:
            return None
        found = importance(self.model)
        self._studies_check |= found.check
        return found

    def uncertainty(self) -> Uncertainty | None:
        """Return the error bars of the measures shown, or None if nothing is uncertain."""
        if self.lacking or not self.model.uncertain or not self.shown:
            return None
        from rpgt.studies.uncertainty.study import uncertainty

        try:
            found = uncertainty(self.model, measures=self.shown)
        except ModelError as error:  # the rest of the report does not rest on this
            raise LimitError(" ".join(error.faults)) from None
        self._include(found.check)
        return found

    def break_even(self, profit: str) -> BreakEven | None:
        """Return where a profit is 0 as the first of its prices varies, or None if it has none."""
        from rpgt.studies.break_even.study import break_even

        model = self.model
        prices = [p for p in model.parameters_of([profit]) if p not in model.diagram_parameters]
        return break_even(model, profit, prices[0]) if prices else None


def error_of(result: Solution | Sweep, name: str) -> float:
    """Return a measure's estimated error, from supplementary variables or transient analysis."""
    timed = 0.0 if result.model.definitions.is_timeless(name) else result.check.time_error or 0.0
    return max(timed, result.check.errors.get(name, 0.0))


def measures_of_time(model: Model) -> list[str]:
    """Return the user's measures that hold the time t, and whose parameters all have values."""
    lacking = {name for name, value in model.parameters.items() if value is None}
    return [n for n in model.definitions.of_time if lacking.isdisjoint(model.parameters_of([n]))]


def _equal_rates_case(model: Model) -> list[Case]:
    """Return the papers' usual case: λ₁ = λ₂ = ... = λ, and likewise each numbered family."""
    families: dict[str, list[str]] = {}
    for name in model.parameters:
        stem, _, index = name.partition("_")
        if index.isdecimal() and name in model.diagram_parameters:
            families.setdefault(stem, []).append(name)
    taken = {*model.parameters, *model.scope.clocks, *model.measures, *model.scope.defined}
    free = {stem: names for stem, names in families.items() if len(names) > 1 and stem not in taken}
    case = {name: stem for stem, names in free.items() for name in names}
    return [case] if case and not model.phases else []


def _round_up(span: float) -> float:
    """Return the next of 1, 2, 3 or 5 times a power of ten."""
    if not 0 < span < 1e290:
        return 100.0
    unit = 10.0 ** math.floor(math.log10(span))
    return next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= span * (1 - 1e-9))
