"""What a route asks for among its parameters: the operation, and a caller who may use it."""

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
    async def caller(request: Request, bearer: _Bearer) -> Caller:
        if (found := request.state.caller) is None:
            cause = "The key is unknown or revoked." if bearer else "This needs a key."
            raise RefusalError(401, f"{cause} Send Authorization: Bearer KEY.", "Authorization")
        if found.role not in roles:
            needed = " or ".join(roles)
            message = f"This needs the key of an {needed}, and that one's role is {found.role}."
            raise RefusalError(403, message, "Authorization")
        return found

    return Depends(caller)


Operator = Annotated[Caller, _one_of("operator")]
OperatorOrApp = Annotated[Caller, _one_of("operator", "app")]
OperatorOrDriver = Annotated[Caller, _one_of("operator", "driver")]


def check_vehicle(caller: Caller, vehicle_id: str) -> None:
    """A driver's key is for one vehicle."""
    if caller.role == "driver" and vehicle_id.strip() != caller.name:
        raise RefusalError(403, f"This key is only for the vehicle {caller.name}.", "vehicle_id")
