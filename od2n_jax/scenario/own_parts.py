"""The parts of the planner that a user has replaced, checked once and made into pytrees."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from od2n_jax.inputs.people.pair_arrays import read_weights
from od2n_jax.inputs.reading import Harm
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.functions import UserFunction, shapes_of, user_function
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings.parts import Part, named_part
from od2n_jax.simulation.foresight import outlook_shapes


def with_own_parts(city: City, service: Service) -> Service:
    """The service, with any weights of riders and sampler of futures."""
    settings, stops = city.settings, city.stops
    if (part := settings.sampler) and part.function:
        made = city.once(("sampler", id(part)), lambda: (part, _sampler(part, len(stops))))
        service = service._replace(sampler=made[1])
    if (given := settings.rider_weights) is None:
        return service
    weights = city.once(("weights", given), partial(read_weights, given, stops, city.reading))
    if service.terms.reserves:
        city.reading.warn(
            Harm.NARROW,
            "This service reserves journeys, and reservations count every rider alike. "
            "--rider-weights steers only the plans for the other riders, and for the forecast.",
        )
    # The search's noise and costs are in riders, so only the ratios of the weights may matter.
    pair, others = service.demand.pair.astype(float), ~np.eye(len(stops), dtype=bool)
    mean = np.average(weights, weights=pair) if np.any(weights * pair) else weights[others].mean()
    return service._replace(worth=(weights / mean).astype(np.float32))


def by_handover(service: Service) -> Service:
    """The planner knows a rider by the stop at which the fleet is to leave them."""
    approaches, pair = service.substrate.approaches, service.demand.pair
    if approaches is None or service.worth is None:
        return service
    cells, riders = (np.arange(len(pair))[:, None], approaches.handover), np.zeros((2, *pair.shape))
    np.add.at(riders[0], cells, pair)
    np.add.at(riders[1], cells, pair * service.worth)
    worth = np.divide(riders[1], riders[0], out=service.worth.astype(float), where=riders[0] > 0)
    return service._replace(worth=worth.astype(np.float32))


def prior_part(part: Part, inputs: int, widths: range) -> Callable[[jax.Array], jax.Array]:
    """A network that gives one of these numbers of logits, for a row of inputs or for many."""
    try:
        function, answer = _traced("prior", part, jnp.zeros((1, inputs)))
    except jax.errors.JAXTypeError:
        raise
    except TypeError as error:
        raise InputError(f"The prior {part} must take rows of {inputs} inputs: {error}") from error
    shape: Any = getattr(answer, "shape", ())
    if len(shape) != 2 or shape[0] != 1 or shape[1] not in widths:
        raise InputError(
            f"The prior {part} returns {shapes_of(answer)} for float32[1, {inputs}]. Return "
            f"{widths[-1]} logits for each row."
        )
    if np.isnan(function(jnp.zeros((1, inputs)))).any():
        raise InputError(f"The prior {part} returns NaN. Check its weights.")
    return Partial(_row_by_row, function)


def check_network(network: Callable[..., Any], sizes: Sequence[int]) -> None:
    """One that is to be trained must have the first and the last of these sizes."""
    part = named_part("prior", network, "given as network")
    prior_part(part, sizes[0], range(sizes[-1], sizes[-1] + 1))


def _row_by_row(function: UserFunction, inputs: jax.Array) -> jax.Array:
    logits = jax.vmap(function)(inputs.reshape(-1, 1, inputs.shape[-1]))
    return logits.reshape(*inputs.shape[:-1], -1).astype(jnp.float32)


def scalar_part(parts: Mapping[str, Part], name: str, given: Any) -> UserFunction:
    """A function that returns one number."""
    function, answer = _traced(name, parts[name], given)
    if getattr(answer, "shape", None) != ():
        raise InputError(f"{name} {parts[name]} returns {shapes_of(answer)}. Return one number.")
    if not np.isfinite(found := function(given)):
        raise InputError(
            f"{name} {parts[name]} returns {found} on a trial. Return a finite number."
        )
    return function


def _sampler(part: Part, stops: int) -> UserFunction:
    function, answer = _traced("forecast", part, jax.random.key(0), outlook_shapes(stops))
    columns = answer[:3] if isinstance(answer, tuple | list) else ()
    shapes = {getattr(column, "shape", ()) for column in columns}
    fits = len(columns) == 3 and len(shapes) == 1 and len(shapes.pop()) == 1
    if not (fits and all(jnp.issubdtype(of.dtype, jnp.integer) for of in columns[1:])):
        raise InputError(
            f"The sampler {part} returns {shapes_of(answer)}. Return three arrays of one length: "
            "the times in seconds, and the numbers of the origins and of the destinations."
        )
    return function


def _traced(name: str, part: Part, *given: Any) -> tuple[UserFunction, Any]:
    assert part.function
    if hasattr(part.function, "init") and hasattr(part.function, "apply"):
        raise InputError(
            f"{name} {part} is a module without its weights. Give partial(module.apply, variables)."
        )
    return user_function(part.function, *given)
