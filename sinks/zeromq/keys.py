"""CURVE keys: only a holder of the subscriber's key can read a publisher that has keys."""

import os
from pathlib import Path
from typing import Any

import zmq
import zmq.auth

from streamer.errors import NeurotideError

VARIABLE = "NEUROTIDE_KEYS"
_OTHER = {"publisher": "subscriber", "subscriber": "publisher"}


def create(folder: Path) -> None:
    """A folder for each side, with its own secret key and the other side's public one."""
    if any((folder / side).exists() for side in _OTHER):
        raise NeurotideError(
            f"{folder} holds keys already, and they are kept. Choose another folder."
        )
    try:
        for side in _OTHER:
            (folder / side).mkdir(mode=0o700, parents=True)
        for side, other in _OTHER.items():
            public, secret = map(Path, zmq.auth.create_certificates(folder / side, side))
            secret.chmod(0o600)
            public.replace(folder / other / public.name)
    except OSError as error:
        raise NeurotideError(
            f"Cannot write to {folder}: {error.strerror}. Choose another."
        ) from None


def use(folder: Path | None) -> None:
    """Have this process, and the windows that it starts, take their keys from `folder`."""
    if folder:
        os.environ[VARIABLE] = str(folder)


def folder_of(keys: str | os.PathLike[str] | None) -> Path | None:
    """The folder that was given, or else the one in the environment."""
    named = keys or os.environ.get(VARIABLE)
    return Path(named).expanduser() if named else None


def protect(socket: Any, folder: Path) -> Any:
    """Make an unbound socket admit key holders only. Stop what this returns at the end."""
    from zmq.auth.thread import ThreadAuthenticator

    folder = _side(folder, "publisher")
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "publisher.key_secret")
    socket.curve_server = True
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve(location=folder)
    return authenticator


def identify(socket: Any, folder: Path) -> None:
    """Give a socket that is not yet connected the subscriber's keys."""
    folder = _side(folder, "subscriber")
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "subscriber.key_secret")
    socket.curve_serverkey = _load(folder / "publisher.key")[0]


def _side(folder: Path, side: str) -> Path:
    return folder / side if (folder / side).is_dir() else folder


def _load(path: Path) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
            raise ValueError("no key")
    except (OSError, ValueError):
        raise NeurotideError(
            f"There is no key in {path}. Make keys with `neurotide keys DIR`, and give that folder "
            "or a copy of this side's part of it."
        ) from None
    return public, secret or b""
