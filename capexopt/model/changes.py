"""What a user has changed in a model since it was built."""

from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo

from capexopt.errors import ScenarioError, SolveError
from capexopt.model.blocks import Block, NamedBlock
from capexopt.model.contents import active_parts, entries, name_in, require_continuous
from capexopt.model.other_mesh import along_time, value_at
from capexopt.model.own_parts import OwnParts
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.technology import Technology


class _Setting(NamedTuple):
    value: float | None  # of a Param or a fixed Var; None for a free one
    bounds: tuple[Any, Any] | None = None


class _Statement(NamedTuple):
    entry: Any
    expression: Any
    form: Any  # an objective's sense, or whether a row is an equality


_SCENARIO_KEYS = {*Scenario.model_fields, *Technology.model_fields}
_Settings = dict[str, dict[Any, _Setting]]  # by a component's name in its block, and by index


class Changes:
    def __init__(self, model: Any, own: OwnParts) -> None:
        self._model, self._own = model, own
        self._as_built: dict[str, _Settings] = {}
        self._statements: dict[int, _Statement] = {}  # as each row or objective was first seen, by its id
        self._formulas: dict[int, _Statement] = {}  # and so each of the blocks' named expressions
        self._accepted = 0
        self.accept()

    def accept(self) -> None:
        """Take the model's present structure as known."""
        self._accepted += 1
        self._known = {id(part): part for part in self._model.component_objects()}
        switchable = [
            part for part in self._known.values() if part.ctype in (pyo.Block, pyo.Constraint, pyo.Objective)
        ]
        self._switches = [(entry, entry.active) for part in switchable for entry in part.values()]
        stated = [entry for entry, _ in self._switches if entry.ctype is not pyo.Block]
        self._statements = {id(each): self._statements.get(id(each), _statement(each)) for each in stated}
        for each in entries([self._model.policy], pyo.Expression):
            self._formulas.setdefault(id(each), _Statement(each, each.expr, None))
        self._parts = [
            (part.name, part) for each in self._model.policy.values() for part in each.component_objects()
        ]
        self._plain = self._plain_numbers()
        for name, block in self._model.policy.items():
            self._as_built.setdefault(name, self._settings(block))

    def _plain_numbers(self) -> set[tuple[str, Real]]:
        """Python sets any attribute, also one that is no component and that nothing reads."""
        set_values = [
            (f"policy[{name!r}].{key}", value)
            for name, block in self._model.policy.items()
            for key, value in vars(block).items()
            if not key.startswith("_")
        ]
        # The model itself may carry what a user likes, but a key of the scenario is meant to count.
        set_values += [(key, value) for key, value in vars(self._model).items() if key in _SCENARIO_KEYS]
        return {(name, value) for name, value in set_values if isinstance(value, Real)}

    def require_same_structure(self) -> None:
        for entry, was_active in self._switches:
            if entry.active != was_active or entry.model() is not self._model:
                raise ScenarioError(
                    f"{entry.name} was switched on, switched off or removed after the model was built, "
                    "which cannot be honoured. Undo that, or build the model again without it."
                )
        for name, part in self._parts:
            if part.model() is not self._model:
                raise _not_honoured(f"{name} was removed")
        for name, _ in self._plain_numbers() - self._plain:
            raise _not_honoured(f"{name} is no mutable Param, but was set")
        require_continuous(self._model, [each.variable for each in self._own.variables.values()])

    def require_same_statements(self, *, with_objective: bool) -> None:
        """A block's row without a price may be rewritten, if it stays an equality or an inequality.

        Another solver may have been given any `model.objective`, but capexopt's does not read it.
        """
        for before in self._statements.values():
            entry, now = before.entry, _statement(before.entry)
            honoured = now.form == before.form and (
                now.expression is before.expression or self._own.is_unpriced(entry)
            )
            if not honoured and (with_objective or entry is not self._model.objective):
                raise _not_honoured(f"{entry.name} was rewritten")

    def require_all_carried(self) -> None:
        """Blocks that are built again bring only their Params, fixed Vars and bounds along."""
        in_blocks = set(map(id, entries([self._model.policy], pyo.Constraint)))
        rows = [each for key, each in self._statements.items() if key in in_blocks]
        for before in (*rows, *self._formulas.values()):
            if before.entry.expr is not before.expression:
                raise SolveError(
                    f"{before.entry.name} was rewritten, and this result must be solved again from the "
                    "blocks, which would lose that. Change only mutable Params, fixed Vars and bounds."
                )

    def new_components(self) -> list[Any]:
        """But for suffixes, which are for other solvers."""
        return [
            part
            for part in active_parts(list(self._model.component_objects(descend_into=False)))
            if id(part) not in self._known
            and part.ctype is not pyo.Suffix
            and (
                part.parent_block() is self._model
                or id(part.parent_block().parent_component()) in self._known
            )
        ]

    def _settings(self, block: Any) -> _Settings:
        # A regulator who was put straight onto the model is not built again, so its choices count as fixed.
        outside = self._own.goal is not None and self._own.goal.block == "added"
        chosen = set(map(id, self._own.roles().decisions)) if outside else set()
        settings: _Settings = {}
        for part in active_parts(list(block.component_objects(descend_into=False))):
            if part.ctype is pyo.Param and part.mutable:
                settings[name_in(block, part)] = {index: _Setting(each.value) for index, each in part.items()}
            elif part.ctype is pyo.Var and any(id(each) in self._own.variables for each in part.values()):
                settings[name_in(block, part)] = {
                    index: _Setting(each.value if each.fixed or id(each) in chosen else None, each.bounds)
                    for index, each in part.items()
                }
        return settings

    def _changed(self, name: str) -> _Settings:
        now, before = self._settings(self._model.policy[name]), self._as_built[name]
        return {key: settings for key, settings in now.items() if key in before and settings != before[key]}

    def present(self) -> list[_Settings]:
        """The Params, fixed Vars and bounds of every block."""
        return list(map(self._settings, self._model.policy.values()))

    def any(self) -> bool:
        return self._accepted > 1 or any(self._changed(name) for name in self._as_built)

    def applied_to(self, block: NamedBlock) -> NamedBlock:
        """The block, built with its Params, fixed Vars and bounds as they are now."""
        nothing_to_choose = not self._own.roles().decisions
        return NamedBlock(
            block.name, partial(_build_changed, block.build, self._changed(block.name), nothing_to_choose)
        )


def _statement(entry: Any) -> _Statement:
    return _Statement(entry, entry.expr, entry.sense if entry.ctype is pyo.Objective else entry.equality)


def _not_honoured(change: str) -> ScenarioError:
    return ScenarioError(
        f"{change} after the model was built, which cannot be honoured. Build the model again, with the "
        "change in a block. Give the block a mutable Param for each number that is to change later."
    )


def _not_by_time(name: str) -> ScenarioError:
    return ScenarioError(
        f"{name} was changed, but has other entries on another mesh. Index it by market.time itself."
    )


def _build_changed(
    build: Block, changes: _Settings, nothing_to_choose: bool, block: Any, market: Any
) -> None:
    build(block, market)
    for name, settings in changes.items():
        values = {index: each.value for index, each in settings.items() if each.value is not None}
        component = block.find_component(name)
        if component is None:
            raise _not_by_time(name)
        alike = set(settings.values())
        gone = [index for index in settings if index not in component]
        if len(alike) > 1 and gone and not along_time(settings, gone[0])[1]:
            raise _not_by_time(name)
        for index, entry in component.items():
            setting = settings.get(index) or (next(iter(alike)) if len(alike) == 1 else None)
            if setting is not None:
                value = setting.value
            else:
                time, line = along_time(settings, index)
                if not line:
                    raise _not_by_time(name)
                setting = line[min(line, key=lambda t: abs(t - time))]
                value = None if setting.value is None else value_at(values, index)
            if entry.ctype is pyo.Param:
                entry.set_value(value)
                continue
            entry.bounds, entry.fixed = setting.bounds, value is not None
            if value is not None:
                entry.set_value(value, skip_validation=True)
    if nothing_to_choose:
        for objective in entries(list(block.component_objects(descend_into=False)), pyo.Objective):
            objective.deactivate()
