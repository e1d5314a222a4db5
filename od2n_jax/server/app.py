"""The HTTP application."""

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from od2n_jax import __version__
from od2n_jax.runtime.errors import InputError
from od2n_jax.server import routes
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError
from od2n_jax.server.routers import ROUTERS


def make_app(operation: Operation) -> FastAPI:
    """FastAPI's own pages are left out, since they load from the network."""
    app = FastAPI(title="OD2N", version=__version__, docs_url=None, redoc_url=None)
    app.state.operation = operation
    for router in (*ROUTERS, *[routes.manual_clock] * operation.manual):
        app.include_router(router)

    @app.exception_handler(RefusalError)
    @app.exception_handler(InputError)
    async def refuse(_: Request, error: Exception) -> JSONResponse:
        problem = {"error": str(error), "field": getattr(error, "field", None)}
        return JSONResponse(problem, getattr(error, "status", 422))

    return app
