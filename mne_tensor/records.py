"""Which classes a file can hold, and by which fields: the `stored` decorator.

A *record* is a name and its fields. A field is written ``name``, or ``name:attribute``
where the code calls it something else, so an attribute can be renamed without a change
of format. A field can be added if the constructor has a default for the files that lack
it. Any other change needs a new version of the format, and a step in ``io/migration.py``.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)


class Record(NamedTuple):
    """A class, with its fields as maps from the name in a file to the attribute."""

    cls: type
    arguments: dict[str, str]
    fitted: dict[str, str]


#: By name, the records of the classes imported so far. A file can name no other class.
RECORDS: dict[str, Record] = {}
_NAMES: dict[type, str] = {}


def stored(
    arguments: str | None = None, *, fitted: str = "", name: str | None = None
) -> Callable[[Class], Class]:
    """Give a class a place in the file format.

    ``arguments`` are the fields that go to the constructor; by default those of a
    dataclass or a named tuple. ``fitted`` are set afterwards. ``name`` keeps the record's
    name when the class is renamed.
    """

    def register(cls: Class) -> Class:
        _NAMES[cls] = name or cls.__name__.lstrip("_")
        if (
            _NAMES[cls] in RECORDS
            and RECORDS[_NAMES[cls]].cls.__module__ != cls.__module__
        ):
            raise TypeError(f"There is a record {_NAMES[cls]!r} already. Pass a name.")
        given = " ".join(_own_fields(cls)) if arguments is None else arguments
        RECORDS[_NAMES[cls]] = Record(cls, _attributes(given), _attributes(fitted))
        return cls

    return register


def record_name(value: object) -> str | None:
    """Return the record that an object is stored as, if there is one."""
    return _NAMES.get(type(value))


def fields_of(value: object) -> dict[str, Any]:
    """Return an object's values by their names in the file."""
    record = RECORDS[_NAMES[type(value)]]
    # An estimator that is only another's argument has no fitted attributes.
    return {
        field: getattr(value, attribute)
        for field, attribute in (record.arguments | record.fitted).items()
        if hasattr(value, attribute)
    }


def build(name: str, fields: dict[str, Any]) -> Any:
    """Undo `fields_of`."""
    cls, arguments, fitted = RECORDS[name]
    if unknown := fields.keys() - arguments.keys() - fitted.keys():
        raise NotImplementedError(f"{name} has the unknown fields {sorted(unknown)}")
    value = cls(
        **{arguments[k].lstrip("_"): v for k, v in fields.items() if k in arguments}
    )
    for field, attribute in fitted.items():
        if field in fields:
            setattr(value, attribute, fields[field])
    return value


def leaves(value: object) -> Iterator[object]:
    """Yield all that a record holds, through its records, lists and dicts."""
    if record_name(value):
        value = fields_of(value)
    if type(value) is dict:
        value = list(value.values())
    if type(value) is list or type(value) is tuple:
        for part in value:
            yield from leaves(part)
    else:
        yield value


def _own_fields(cls: type) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(vars(cls)["_fields"])


def _attributes(fields: str) -> dict[str, str]:
    return {field.split(":")[0]: field.split(":")[-1] for field in fields.split()}
