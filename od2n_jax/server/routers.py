"""Every part of the server that has routes."""

from od2n_jax.server import routes
from od2n_jax.server.feeds import routes as feeds
from od2n_jax.server.pages import board, contacts, duty, files, network

ROUTERS = [
    routes.router,
    feeds.router,
    *(page.router for page in (files, network, board, contacts, duty)),
]
