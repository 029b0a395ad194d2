"""State that is declared once. Making it, saving it, loading it and carrying it over to new names follow from that.

>>> class Meter(Declared):
...     links = names("links", dropped="the totals of")
...     total = array("links")
...     slots = number(0)
...
...     def __init__(self, links):
...         super().__init__(links=len(links))
...         self.links = links
>>> old, new = Meter(["A>B", "B>C"]), Meter(["C>D", "A>B"])
>>> old.total += 5, 7
>>> new.load(old.save()), new.total
(['the totals of B>C'], array([0., 5.]))

A field is saved under its name without the leading underscore, unless it gives a `key`. Fields that share a key are
stacked in one array, in the order of their declaration. A field that a saved state lacks keeps its first value, so
adding one needs no migration. Any other change of format belongs in the kind's `migrate`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

import msgspec
import numpy as np

from operators.batch import Array, State, nest, part
from operators.words import some

T = TypeVar("T")


class Renaming:
    """Maps the names along one axis of a saved state to the present names."""

    def __init__(self, saved: Array, present: Sequence[Any]) -> None:
        at = {name: i for i, name in enumerate(saved.tolist())}
        self.origin = np.array([at.get(name, -1) for name in present], np.intp)
        """For each present name, its place among the saved ones, or -1."""
        self.present = {old: new for new, old in enumerate(self.origin.tolist()) if old >= 0}
        """For the place of each saved name that is still there, its present place."""
        self.gone = sorted(at.keys() - set(present))

    def carry(self, values: Array, fill: Any, axis: int = -1) -> Array:
        """`values` with one axis in the present order, and `fill` for new names."""
        shape = list(values.shape)
        shape[axis] = len(self.origin)
        carried, kept = np.full(shape, fill, values.dtype), self.origin >= 0
        np.moveaxis(carried, axis, 0)[kept] = np.moveaxis(values, axis, 0)[self.origin[kept]]
        return carried

    def dropped(self, what: str) -> list[str]:
        """A phrase for the names that are gone, if there are any."""
        return [f"{what} {some(self.gone, 3)}"] if self.gone else []


Axes: TypeAlias = Mapping[str, Renaming | None]
"""How each named axis has changed since a state was saved. None means that nothing along it applies any longer, as
with the cells of another grid. An axis that is not listed has not changed."""
UNCHANGED: Axes = MappingProxyType({})


class Declared:
    """A class whose attributes made by `array`, `records`, `number`, `value`, `names` and `child` are its state."""

    _fields: ClassVar[dict[str, "_Field"]] = {}
    _by_key: ClassVar["_Groups"] = []

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = {name: one for name, one in vars(cls).items() if isinstance(one, _Field)}
        cls._fields = cls._fields | own
        cls._by_key = _grouped(cls._fields)
        for name in own:
            delattr(cls, name)

    def __init__(self, **sizes: int) -> None:
        """Give each field its first value. `sizes` are the lengths of the named axes."""
        for name, one in self._fields.items():
            if (first := one.first(sizes)) is not None:
                setattr(self, name, first)

    def save(self) -> State:
        """All that is needed to go on, bit for bit. The arrays may be live: use them before the next call."""
        state: State = {}
        for key, fields in self._by_key:
            saved = [one.save(key, getattr(self, name), self) for name, one in fields]
            state |= saved[0] if len(saved) == 1 else {key: np.array([one[key] for one in saved])}
        return state

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """Take over `state` in a new instance, and return a phrase for each thing that no longer applies."""
        state, axes, dropped = self.migrate(state), dict(axes), []
        for key, fields in sorted(self._by_key, key=lambda item: not isinstance(item[1][0][1], _Names)):
            for row, (name, one) in enumerate(fields):
                own = state if len(fields) == 1 or key not in state else {key: state[key][row]}
                dropped += one.load(key, own, self, name, axes)
        for name in [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(self, name)  # it was worked out from the first values
        return dropped + (self.loaded(axes) or [])

    def migrate(self, state: State) -> State:
        """A state of any released format, in the present one. Only a kind's operator and gatherer override this."""
        return state

    def loaded(self, axes: Axes) -> list[str] | None:
        """Work out again what follows from the fields that were just loaded. May return more of `load`'s phrases."""
        return None


def array(*axes: str | int, fill: Any = 0.0, dtype: Any = None, key: str | None = None) -> Array:
    """An array along named axes or fixed lengths. It starts at `fill`, and so do the entries for new names."""
    return cast(Array, _Array(key, axes, fill, dtype))


def number(first: T, key: str | None = None) -> T:
    """An int, a float or a bool, which keeps the type of its `first` value."""
    return cast(T, _Number(key, first))


def value(shape: type[T], first: Callable[[], T] | None = None, key: str | None = None) -> T:
    """Plain data of any type that msgspec can encode, such as a dict of dataclasses. By default it starts empty."""
    return cast(T, _Value(key, shape, first or shape))


def names(axis: str, dropped: str | None = None, key: str | None = None) -> Sequence[str]:
    """The names along an axis, which the owner assigns. On loading, the arrays of the owner and of its children are
    carried over to them. `dropped` begins the phrase about the names that are gone."""
    return cast(Sequence[str], _Names(key, axis, dropped))


def records(dtype: np.dtype[np.void], axis: str, key: str | None = None) -> Array:
    """A structured array along one axis, which starts as zeros. Each of its columns is saved under its own name."""
    return cast(Array, _Records(key, dtype, axis))


def child(
    key: str | None = None,
    when: Callable[[Any], object] | None = None,
    needs: str | None = None,
    passing: tuple[str, ...] | None = None,
    **axes: str,
) -> Any:
    """A part that the owner assigns, with a `save` and `load` like those of `Declared`.

    With the key "", its arrays stand among the owner's. It is saved only if `when(owner)` holds, and loaded only if
    the axis that it `needs` still applies. Each of `axes` says which of the owner's axes the child knows by another
    name, as in `series="links"`. A public class whose `load` takes one argument for each axis lists them in `passing`.
    """
    return _Child(key, when, needs, passing, axes)


@dataclass
class _Field:
    key: str | None

    def first(self, sizes: Mapping[str, int]) -> Any:
        return None

    def save(self, key: str, now: Any, owner: Declared) -> State:
        return {key: np.asarray(now)}

    def load(self, key: str, state: State, owner: Declared, name: str, axes: dict[str, Renaming | None]) -> list[str]:
        if key in state and (restored := self.restore(state[key], axes)) is not None:
            setattr(owner, name, restored)
        return []

    def restore(self, saved: Array, axes: Axes) -> Any:
        raise NotImplementedError


@dataclass
class _Array(_Field):
    axes: tuple[str | int, ...]
    fill: Any
    dtype: Any

    def first(self, sizes: Mapping[str, int]) -> Array:
        return np.full([sizes[axis] if isinstance(axis, str) else axis for axis in self.axes], self.fill, self.dtype)

    def restore(self, saved: Array, axes: Axes) -> Array | None:
        for position, axis in enumerate(self.axes):
            if isinstance(axis, str) and axis in axes:
                if (renaming := axes[axis]) is None:
                    return None
                saved = renaming.carry(saved, self.fill, position)
        return saved


@dataclass
class _Records(_Field):
    dtype: np.dtype[np.void]
    axis: str

    def first(self, sizes: Mapping[str, int]) -> Array:
        return np.zeros(sizes[self.axis], self.dtype)

    def save(self, key: str, now: Any, owner: Declared) -> State:
        return nest(key, columns(now)) if key else columns(now)

    def load(self, key: str, state: State, owner: Declared, name: str, axes: dict[str, Renaming | None]) -> list[str]:
        own = part(key, state) if key else state
        saved = {column: own[column] for column in self.dtype.names or () if column in own}
        if saved and (renaming := axes.get(self.axis, False)) is not None:
            table = np.zeros(len(next(iter(saved.values()))), self.dtype)
            for column, values in saved.items():
                table[column] = values
            setattr(owner, name, renaming.carry(table, 0) if isinstance(renaming, Renaming) else table)
        return []


def columns(table: Array) -> State:
    """A structured array as `records` saves it."""
    return {column: np.ascontiguousarray(table[column]) for column in table.dtype.names or ()}


@dataclass
class _Number(_Field):
    start: Any

    def first(self, sizes: Mapping[str, int]) -> Any:
        return self.start

    def save(self, key: str, now: Any, owner: Declared) -> State:
        return {key: np.array(type(self.start)(now))}

    def restore(self, saved: Array, axes: Axes) -> Any:
        return type(self.start)(saved.item())


@dataclass
class _Value(_Field):
    shape: Any
    make: Callable[[], Any]

    def first(self, sizes: Mapping[str, int]) -> Any:
        return self.make()

    def save(self, key: str, now: Any, owner: Declared) -> State:
        # MessagePack, because JSON has no NaN. NumPy's scalars become Python's.
        return {key: np.frombuffer(msgspec.msgpack.encode(now, enc_hook=lambda scalar: scalar.item()), np.uint8)}

    def restore(self, saved: Array, axes: Axes) -> Any:
        return msgspec.msgpack.decode(saved.tobytes(), type=self.shape)


@dataclass
class _Names(_Field):
    axis: str
    dropped: str | None

    def save(self, key: str, now: Any, owner: Declared) -> State:
        return {key: np.array(now, dtype=str)}

    def load(self, key: str, state: State, owner: Declared, name: str, axes: dict[str, Renaming | None]) -> list[str]:
        if key not in state:
            return []
        axes[self.axis] = renaming = Renaming(state[key], getattr(owner, name))
        return renaming.dropped(self.dropped) if self.dropped else []


@dataclass
class _Child(_Field):
    when: Callable[[Any], object] | None
    needs: str | None
    passing: tuple[str, ...] | None
    aliases: Mapping[str, str]

    def save(self, key: str, now: Any, owner: Declared) -> State:
        if now is None or (self.when and not self.when(owner)):
            return {}
        state: State = now.save()
        return nest(key, state) if key else state

    def load(self, key: str, state: State, owner: Declared, name: str, axes: dict[str, Renaming | None]) -> list[str]:
        own = part(key, state) if key else state
        if not own or (one := getattr(owner, name)) is None or (self.needs in axes and axes[self.needs] is None):
            return []
        axes = axes | {alias: axes[axis] for alias, axis in self.aliases.items() if axis in axes}
        return one.load(own, *([axes] if self.passing is None else [axes[axis] for axis in self.passing])) or []


_Groups: TypeAlias = list[tuple[str, list[tuple[str, _Field]]]]


def _grouped(fields: Mapping[str, _Field]) -> _Groups:
    """The fields of a class, with those that are stacked in one array together."""
    groups: dict[str, tuple[str, list[tuple[str, _Field]]]] = {}
    for name, one in fields.items():
        key = name.lstrip("_") if one.key is None else one.key
        groups.setdefault(key or f"/{name}", (key, []))[1].append((name, one))
    return list(groups.values())
