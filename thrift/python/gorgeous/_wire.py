"""The API's messages, made from the IDL at import so that no generated code can go stale."""

from importlib.resources import files
from io import StringIO
from struct import Struct
from typing import Any

import thriftpy2
from thriftpy2.protocol import TBinaryProtocol
from thriftpy2.thrift import TApplicationException, TMessageType, TType
from thriftpy2.transport import TMemoryBuffer

from . import models
from .errors import InternalError, InvalidArgumentError, error_for

MAX_FRAME_BYTES = 16_384_000
# What comes before a frame, or a binary value.
LENGTH = Struct(">I")
# The rest of a frame is left for the fields that do not grow with a batch.
MAX_BATCH_BYTES = MAX_FRAME_BYTES - (64 << 10)
# thriftpy2 reads past the end of a message without an error. These zeros after a reply end every
# struct that is still open there, and their loss shows that the reply was cut short.
PADDING = bytes(256)
# The replies whose dataclass has a name of its own.
MODEL_NAMES = {"PromoteReplicaReply": "Promotion", "RecoverCatalogReply": "CatalogRecovery"}

_IDL = files("gorgeous").joinpath("gorgeous.thrift").read_text(encoding="utf-8")
api: Any = thriftpy2.load_fp(StringIO(_IDL), "gorgeous_client_thrift")


def encode_message(method: str, kind: int, body: Any) -> bytes:
    buffer = TMemoryBuffer()
    protocol = TBinaryProtocol(buffer)
    # A connection carries one call at a time and is dropped after a failure, so ids need not vary.
    protocol.write_message_begin(method, kind, 0)
    protocol.write_struct(body)
    protocol.write_message_end()
    return buffer.getvalue()


def encode_call(method: str, request: Any) -> bytes:
    arguments = getattr(api.Gorgeous, f"{method}_args")(request)
    try:
        return encode_message(method, TMessageType.CALL, arguments)
    except Exception as error:
        raise InvalidArgumentError(f"an argument has the wrong type or size: {error}") from error


def encode_reply(method: str, reply: Any) -> bytes:
    result = getattr(api.Gorgeous, f"{method}_result")(success=reply)
    return encode_message(method, TMessageType.REPLY, result)


def decode_reply(method: str, frame: bytes) -> Any:
    """Raises the error that the reply holds, if any."""
    buffer = TMemoryBuffer(frame + PADDING)
    protocol = TBinaryProtocol(buffer)
    try:
        _, kind, _ = protocol.read_message_begin()
        refused = kind == TMessageType.EXCEPTION
        shape: Any = TApplicationException if refused else getattr(api.Gorgeous, f"{method}_result")
        result = shape()
        protocol.read_struct(result)
    except Exception as error:
        raise InternalError(f"the reply to {method} is not Thrift: {error}") from error
    if len(buffer.read(len(PADDING))) < len(PADDING):
        raise InternalError(f"the reply to {method} is not Thrift: it is cut short")
    if refused:
        raise InternalError(f"{result.message}: is this address a Gorgeous coordinator's?")
    if (failure := result.error) is not None:
        raise error_for(enum_name(api.ErrorCode, failure.code), failure.message, failure.retryable)
    if result.success is None:
        raise InternalError(f"the reply to {method} is not Thrift: it holds no result")
    return result.success


def enum_name(enum: Any, value: int) -> str:
    """The value's name in lower case. An unknown one, from a later version, gives its number."""
    return enum._VALUES_TO_NAMES.get(value, str(value)).lower()


def enum_value(enum: Any, name: str | None, argument: str) -> int | None:
    if name is None:
        return None
    values = {known.lower(): value for known, value in enum._NAMES_TO_VALUES.items()}
    if name not in values:
        raise InvalidArgumentError(f"{argument} is {name!r}: use one of {', '.join(values)}")
    return values[name]


def to_model(struct: Any) -> Any:
    """Converts a Thrift struct to the dataclass of the same name in `models`."""
    fields = {}
    for kind, name, *detail, _required in struct.thrift_spec.values():
        value = getattr(struct, name)
        if value is not None and kind == TType.STRUCT:
            value = to_model(value)
        elif value is not None and kind == TType.I32 and detail:
            value = enum_name(detail[0], value)
        elif value is not None and kind == TType.LIST and isinstance(detail[0], tuple):
            value = [to_model(element) for element in value]
        fields[name] = value
    struct_name = type(struct).__name__
    return getattr(models, MODEL_NAMES.get(struct_name, struct_name.removesuffix("Reply")))(
        **fields
    )
