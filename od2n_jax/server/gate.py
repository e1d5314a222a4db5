"""What every call passes first: its key is looked up, and the limits on rate and size are kept."""

import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from od2n_jax.inputs.reading import counted
from od2n_jax.server.keys import Keys
from od2n_jax.server.metrics import Metrics
from od2n_jax.server.refusals import RefusalError

MOST_BYTES = 16_384
USUAL_RATE = 200
BURST_S = 10
_MOST_CALLERS = 10_000


class Gate:
    """Each key may make `rate` calls a second, and so may each address without one."""

    def __init__(self, app: ASGIApp, keys: Keys, metrics: Metrics, rate: int) -> None:
        self._app, self._keys, self._metrics, self._rate = app, keys, metrics, rate
        self._paid_until: dict[str, float] = {}  # when a caller would be done, at that rate

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            self._admit(scope)
            if (body := await _whole(receive)) is not None:
                unread = [{"type": "http.request", "body": body}]

                async def again() -> Message:
                    return unread.pop() if unread else await receive()

                await self._app(scope, again, noting)
            else:
                status = 400
        except RefusalError as refusal:
            await refusal.response()(scope, receive, noting)
        finally:
            self._metrics.calls[getattr(scope.get("route"), "path_format", ""), status] += 1
            self._metrics.answers.observe(time.perf_counter() - began)
        return None

    def _admit(self, scope: Scope) -> None:
        scheme, _, key = Headers(scope=scope).get("authorization", "").partition(" ")
        caller = self._keys.caller(key.strip()) if scheme.lower() == "bearer" else None
        scope.setdefault("state", {})["caller"] = caller
        who, now = caller.key_id if caller else (scope["client"] or [""])[0], time.monotonic()
        until = max(self._paid_until.pop(who, now), now)
        allowed = until + 1 / self._rate <= now + BURST_S
        self._paid_until[who] = until + allowed / self._rate
        if len(self._paid_until) > _MOST_CALLERS:
            del self._paid_until[next(iter(self._paid_until))]
        if not allowed and scope["path"] != "/healthz":
            most = counted(self._rate, "call")
            raise RefusalError(429, f"The limit is {most} a second. Slow down.")


async def _whole(receive: Receive) -> bytes | None:
    """None if the caller has hung up."""
    body = b""
    while (message := await receive())["type"] == "http.request":
        if len(body := body + message.get("body", b"")) > MOST_BYTES:
            raise RefusalError(413, f"The limit of a body is {MOST_BYTES:,} bytes.", "body")
        if not message.get("more_body"):
            return body
    return None
