"""msgpack for typed structs, and for the small arrays inside them."""

from typing import Any

import msgspec

_ARRAY_EXTENSION = 1


# NumPy is imported inside the hooks, so that a process that meets no array does without it.
def _plain(value: Any) -> Any:
    import numpy as np

    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        parts = (value.dtype.str, value.shape, value.tobytes())
        return msgspec.msgpack.Ext(_ARRAY_EXTENSION, encode(parts))
    raise TypeError(f"a message cannot hold {type(value).__name__}")


def _array(_code: int, data: memoryview) -> Any:
    import numpy as np

    dtype, shape, values = decode(data, tuple[str, list[int], bytearray])
    return np.frombuffer(values, dtype).reshape(shape)


encode = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_decoders: dict[Any, msgspec.msgpack.Decoder] = {}


def decode(data: bytes | memoryview, kind: Any) -> Any:
    if kind not in _decoders:
        _decoders[kind] = msgspec.msgpack.Decoder(kind, ext_hook=_array)
    return _decoders[kind].decode(data)
