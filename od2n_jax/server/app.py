"""The HTTP application."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from od2n_jax import __version__
from od2n_jax.runtime.errors import InputError
from od2n_jax.server import health, routes
from od2n_jax.server.bodies import RefusalView
from od2n_jax.server.gate import USUAL_RATE, Gate
from od2n_jax.server.keys import Keys
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError, of_dispatcher, of_validation
from od2n_jax.server.routers import ROUTERS

_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": RefusalView, "description": "The call is refused, and has changed nothing."},
    503: {"model": RefusalView, "description": "Nothing has changed. Send the call again later."},
}


def make_app(operation: Operation, keys: Keys, rate: int = USUAL_RATE) -> FastAPI:
    """FastAPI's own pages are left out, since they load from the network."""
    app = FastAPI(
        title="OD2N",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=_REFUSALS,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.operation = operation
    for router in (*ROUTERS, health.router, *[routes.manual_clock] * operation.manual):
        app.include_router(router)
    app.add_middleware(Gate, keys=keys, metrics=operation.metrics, rate=rate)
    for kind in (RefusalError, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)
    return app


async def _refuse(_: Request, error: Exception) -> Response:
    match error:
        case RefusalError():
            return error.response()
        case InputError():
            return of_dispatcher(error).response()
        case RequestValidationError():
            return of_validation(error.errors()).response()
    assert isinstance(error, HTTPException)
    field = "body" if error.status_code == 400 else None
    response = RefusalError(error.status_code, f"{error.detail}.", field).response()
    response.headers.update(error.headers or {})
    return response
