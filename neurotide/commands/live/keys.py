"""`neurotide keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from neurotide.console import say


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the keys.")] = Path(
        "neurotide-keys"
    ),
) -> None:
    """Make keys that encrypt results between machines."""
    from sinks.zeromq.keys import create

    create(folder)
    say(f"Publish with:  neurotide run ... --network --keys {folder}")
    say(f"Copy {folder / 'subscriber'} to each machine that may read the results, and there:")
    say("               neurotide view tcp://HOST:5555 --keys subscriber")
