import re
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from od2n_jax.cli.flags import option
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError, printable

State = Annotated[Path, option("DIR", "The folder of od2n serve.")]


def keys(
    action: Annotated[Literal["add", "list", "revoke"], typer.Argument(metavar="add|list|revoke")],
    state: State,
    key_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Of the key to revoke.")
    ] = None,
    operator: Annotated[
        bool, typer.Option("--operator", help="Add a key that may do everything.")
    ] = False,
    app: Annotated[
        str | None, option("NAME", "Add a key for this booking app, which sees its own requests.")
    ] = None,
    driver: Annotated[
        str | None, option("VEHICLE", "Add a key that sees, and reports for, this vehicle.")
    ] = None,
) -> None:
    """Add, list or revoke the keys of a live service, also while it runs.

    A new key is printed once. Only its hash is stored.
    """
    from od2n_jax.server.folder import StateFolder
    from od2n_jax.server.keys import Keys

    if operator + (app is not None) + (driver is not None) != (action == "add"):
        raise InputError("Give od2n keys add one of --operator, --app NAME and --driver VEHICLE.")
    if (key_id is None) == (action == "revoke"):
        raise InputError("Give od2n keys revoke the ID of a key, which od2n keys list shows.")
    if app is not None and not re.fullmatch(r"[A-Za-z][\w.-]{0,39}", app):
        raise InputError(
            "--app: give a name of up to 40 letters, digits, dots and dashes, with a letter first."
        )
    with closing(StateFolder(state)) as folder, folder.database.explained():
        held, vehicles = Keys(folder.database), folder.facts().get("vehicles")
        if driver is not None and vehicles and driver not in vehicles:
            from od2n_jax.inputs.reading import listed

            raise InputError(f"--driver: there is no such vehicle. Give one of {listed(vehicles)}.")
        if action == "add":
            role = "operator" if operator else "app" if app else "driver"
            key_id, key = held.add(role, app or driver or "")  # type: ignore[arg-type]
            note(f"Added the key {key_id}. It is shown only this once.")
            print(key)
        elif key_id is not None:
            held.revoke(key_id)
            print(f"The key {key_id} is revoked.")
        else:
            for key_id, role, name, made, revoked in held.listed():
                life = f"made {made}" + (f", revoked {revoked}" if revoked else "")
                print(f"{key_id}  {printable(f'{role} {name}'):24}  {life}")
