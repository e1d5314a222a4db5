"""What a route asks for among its parameters: the operation, and a caller who may use it."""

import hmac
import os
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from od2n_jax.server.keys import Caller, Role
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _operation(request: Request) -> Operation:
    return request.app.state.operation


Running = Annotated[Operation, Depends(_operation)]


def _one_of(*roles: Role) -> Any:
    async def caller(operation: Running, bearer: _Bearer) -> Caller:
        key = os.environ.get("OD2N_OPERATOR_KEY", "")
        if not (bearer and key and hmac.compare_digest(bearer.credentials.encode(), key.encode())):
            raise RefusalError(401, "Send a key, as in Authorization: Bearer KEY.", "Authorization")
        return Caller("environment", "operator")

    return Depends(caller)


Operator = Annotated[Caller, _one_of("operator")]
OperatorOrApp = Annotated[Caller, _one_of("operator", "app")]
OperatorOrDriver = Annotated[Caller, _one_of("operator", "driver")]


def check_vehicle(caller: Caller, vehicle_id: str) -> None:
    """A driver's key is for one vehicle."""
    if caller.role == "driver" and vehicle_id.strip() != caller.name:
        raise RefusalError(403, f"This key is only for the vehicle {caller.name}.", "vehicle_id")
