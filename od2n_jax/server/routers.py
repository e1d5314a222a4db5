"""Every part of the server that has routes."""

from od2n_jax.server import routes
from od2n_jax.server.feeds import routes as feeds

ROUTERS = [
    routes.router,
    feeds.router,
]
