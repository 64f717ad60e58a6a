"""The time that one request has, over all its tries."""

import math
import time
from collections.abc import Callable
from typing import Any

Encode = Callable[[str, Any], bytes]

# Without any timeout, a request has this long on top of the server's default.
DEFAULT_REPLY_TIME = 60.0
# A tenth of the time that is left is kept for the reply, but no more than this.
MOST_REPLY_MARGIN_MS = 500


def server_times_ms(method: str, request: Any) -> tuple[int, int]:
    """The default and the limit of the request's `timeout_ms`, or zeros if it has no such field."""
    if method == "search":
        return 600_000 if request.exact else 10_000, 3_600_000
    if not hasattr(request, "timeout_ms"):
        return 0, 0
    if method.startswith("check"):
        return 3_600_000, 86_400_000
    return 30_000 if getattr(request, "filter", None) is None else 600_000, 3_600_000


class TimedRequest:
    """A request with its deadline, on the clock of `time.monotonic`.

    The deadline comes from its own `timeout_ms`, or else from `timeout`, which is the client's. A
    `wait_ms` comes on top. `not_after` can only bring it forward.
    """

    def __init__(
        self, method: str, request: Any, encode: Encode, timeout: float | None, not_after: float
    ) -> None:
        self._method = method
        self._request = request
        self._encode = encode
        self._own_ms: int | None = getattr(request, "timeout_ms", None)
        self._default_ms, self._most_ms = server_times_ms(method, request)
        self._encoded: tuple[int | None, bytes] | None = None
        if self._own_ms is not None:
            timeout = min(self._own_ms, self._most_ms) / 1000
        elif timeout is None:
            timeout = self._default_ms / 1000 + DEFAULT_REPLY_TIME
        timeout += (getattr(request, "wait_ms", 0) or 0) / 1000
        start = time.monotonic()
        self.seconds = timeout if start + timeout < not_after else not_after - start
        self.deadline = start + self.seconds

    def left(self) -> float:
        return self.deadline - time.monotonic()

    def message(self) -> bytes:
        """The call to send now."""
        timeout_ms = self._server_timeout_ms()
        if self._encoded is None or self._encoded[0] != timeout_ms:
            if timeout_ms == self._own_ms:
                self._encoded = timeout_ms, self._encode(self._method, self._request)
            else:
                self._encoded = timeout_ms, self._encode_with(timeout_ms)
        return self._encoded[1]

    def _server_timeout_ms(self) -> int | None:
        """A little under what is left, so that the server's error or partial result is in time."""
        own_ms = self._own_ms
        # A timeout that is out of range is sent as it is, for the server to refuse.
        if self._most_ms == 0 or (own_ms or 0) > self._most_ms:
            return own_ms
        usual_ms = own_ms or self._default_ms
        left = (self.deadline - time.monotonic()) * 1000
        if left >= usual_ms + MOST_REPLY_MARGIN_MS:
            return own_ms
        left_ms = math.ceil(left)
        server_ms = max(left_ms - min(left_ms // 10, MOST_REPLY_MARGIN_MS), 1)
        return server_ms if server_ms < usual_ms else own_ms

    def _encode_with(self, timeout_ms: int | None) -> bytes:
        self._request.timeout_ms = timeout_ms
        try:
            return self._encode(self._method, self._request)
        finally:
            self._request.timeout_ms = self._own_ms
