"""Lets a keyword argument go by the name that the command, HTTP or the IDL has for it.

docs/api.md lists the names. A call that is decorated with `accepts_synonyms` only ever sees its
own. For type checkers it declares the others, with one of the TypedDicts below.
"""

import functools
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar, cast

from ._arguments import Settings
from ._json import Params
from .errors import InvalidArgumentError
from .models import ElementType, IdType, Partitioning

Call = TypeVar("Call", bound=Callable[..., Any])


class Synonym(NamedTuple):
    argument: str
    convert: Callable[[Any], Any] = lambda value: value


SYNONYMS = {
    "coordinator": Synonym("address"),
    "detach": Synonym("wait", operator.not_),
    "dim": Synonym("dimension"),
    "from": Synonym("from_node"),
    "ids": Synonym("id_type"),
    "no_payloads": Synonym("with_payloads", operator.not_),
    "no_vectors": Synonym("with_vectors", operator.not_),
    "parameters": Synonym("params"),
    "partition": Synonym("partitioning"),
    "target_recall": Synonym("recall"),
    "timeout_ms": Synonym("timeout", lambda ms: None if ms is None else ms / 1000),
    "to": Synonym("to_node"),
    "type": Synonym("element_type"),
    "vector": Synonym("queries"),
    "vector_columns": Synonym("vector_column"),
    "vectors": Synonym("queries"),
}


def accepts_synonyms(call: Call) -> Call:
    """Renames the keywords that are synonyms of the call's arguments, before it runs."""
    declared = inspect.signature(call).parameters
    positional = [
        name for name, each in declared.items() if each.kind == each.POSITIONAL_OR_KEYWORD
    ]
    own = {name for name, each in declared.items() if each.kind != each.VAR_KEYWORD}
    takes_settings = "settings" in declared
    if takes_settings:
        own |= Settings.__annotations__.keys()

    def rename(by_position: Sequence[str], keywords: dict[str, Any]) -> dict[str, Any]:
        given_as = {name: name for name in (*by_position, *keywords)}
        renamed = {}
        for name, value in keywords.items():
            # A call's own names come first: the `ids` of import_vectors are not an id type.
            synonym = None if name in own else SYNONYMS.get(name)
            if synonym is not None and synonym.argument in own:
                if earlier := given_as.get(synonym.argument):
                    raise InvalidArgumentError(
                        f"{earlier} and {name} are two names for one argument: give only one"
                    )
                given_as[synonym.argument] = name
                renamed[synonym.argument] = synonym.convert(value)
            elif name in own or takes_settings:  # `to_config` names the settings that exist.
                renamed[name] = value
            else:
                raise TypeError(f"{call.__name__}() got an unexpected keyword argument {name!r}")
        return renamed

    @functools.wraps(call)
    def with_synonyms(*arguments: Any, **keywords: Any) -> Any:
        if not keywords or own.issuperset(keywords):
            return call(*arguments, **keywords)
        return call(*arguments, **rename(positional[: len(arguments)], keywords))

    return cast(Call, with_synonyms)


class TimeoutSynonyms(TypedDict, total=False):
    timeout_ms: int | None


class ConnectSynonyms(TypedDict, total=False):
    coordinator: str | Sequence[str] | None
    timeout_ms: int


class FilterSynonyms(TimeoutSynonyms, total=False):
    parameters: Params | None


class GetSynonyms(TimeoutSynonyms, total=False):
    no_vectors: bool


class ScrollSynonyms(FilterSynonyms, GetSynonyms):
    pass


class SearchSynonyms(FilterSynonyms, total=False):
    no_payloads: bool
    target_recall: float | None


class QuerySynonyms(SearchSynonyms, total=False):
    vector: Any
    vectors: Any


class JobSynonyms(TypedDict, total=False):
    detach: bool


class ReshardSynonyms(JobSynonyms, total=False):
    partition: Partitioning | None


# `from` is a keyword of Python's, so callers pass it as **{"from": node}.
FromSynonym = TypedDict("FromSynonym", {"from": str | None}, total=False)


class MoveSynonyms(JobSynonyms, FromSynonym, total=False):
    to: str


class SettingsOrSynonyms(Settings, total=False):
    partition: Partitioning
    type: ElementType


class IdsSynonym(TypedDict, total=False):
    ids: IdType | Literal["int"]


class CreateSettings(SettingsOrSynonyms, IdsSynonym, total=False):
    dim: int


class ImportSettings(SettingsOrSynonyms, JobSynonyms):
    pass


class ParquetSettings(ImportSettings, IdsSynonym, total=False):
    vector_columns: str | None
