"""Every part of the server that has routes."""

from od2n_jax.server import routes

ROUTERS = [
    routes.router,
]
