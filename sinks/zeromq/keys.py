"""CURVE keys: only a holder of the subscriber's key can read a publisher that has keys."""

import asyncio
import contextlib
import os
import threading
from pathlib import Path
from typing import Any

import zmq
import zmq.auth

from streamer.errors import NeurotideError

VARIABLE = "NEUROTIDE_KEYS"
_OTHER = {"publisher": "subscriber", "subscriber": "publisher"}
_LOOK_MS = 100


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


def protect(socket: Any, folder: Path) -> "Doorman":
    """Make an unbound socket admit key holders only. Stop what this returns at the end."""
    folder = _side(folder, "publisher")
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "publisher.key_secret")
    socket.curve_server = True
    return Doorman(socket.context, folder)


class Doorman:
    """Checks each subscriber's key against those in a folder, in a thread of its own.

    pyzmq's `ThreadAuthenticator` would poll through asyncio, whose loop on Windows cannot do that.
    """

    def __init__(self, context: Any, folder: Path) -> None:
        self._keys, self._stop = zmq.auth.Authenticator(context), threading.Event()
        self._keys.configure_curve(location=folder)
        self._keys.start()
        self._thread = threading.Thread(target=self._work, name="keys", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()
        self._keys.stop()

    def _work(self) -> None:
        requests = self._keys.zap_socket
        with contextlib.closing(asyncio.SelectorEventLoop()) as loop:
            while not self._stop.is_set():
                if requests.poll(_LOOK_MS):
                    loop.run_until_complete(
                        self._keys.handle_zap_message(requests.recv_multipart())
                    )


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
