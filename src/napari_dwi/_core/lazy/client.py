"""Find the user's dask client, or connect to a scheduler."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from napari_dwi._core.errors import InputError

from .threads import dask_scheduler, in_background

CONNECT_SECONDS = 10.0
_HIGHEST_PORT = 65535
_ADDRESS = re.compile(r"(\w+://)?(?P<host>[\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")


def active_client() -> Any:
    """The client that dask would compute with, if any. None inside one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None or getattr(distributed.worker.thread_state, "key", None):
        return None
    setting = dask_scheduler()
    if setting in (None, "dask.distributed", "distributed"):
        try:
            client = distributed.Client.current(allow_global=True)
        except ValueError:
            return None
    else:
        # The setting may be a client, or a client's `get` method.
        client = getattr(setting, "__self__", setting)
    return client if isinstance(client, distributed.Client) and not client.asynchronous else None


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Make a client of the scheduler at ``address`` the active one."""
    _check_address(address)
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs dask.distributed; install napari-dwi's 'cluster' extra."
        ) from None
    with _without_connection_logs():
        try:
            _greet(address)
            client = _start(Client, address)
        except Exception as error:
            # Only dask's code has run, and it fails in many ways when something else answers.
            cause = str(error).partition("\n")[0].rstrip(". ") or "no reply in time"
            raise InputError(
                f"No dask scheduler answers at {address} ({cause}); check the address."
            ) from None
        with client:
            yield


def _check_address(address: str) -> None:
    """Refuse at once what dask would retry until its time is up, or take for something else."""
    if isinstance(address, str):
        if address.startswith("inproc://"):
            return
        match = _ADDRESS.fullmatch(address)
        if match and 1 <= int(match["port"]) <= _HIGHEST_PORT:
            return
    raise InputError(
        f"{address!r} is not the address of a dask scheduler; give a host and a port from 1 to "
        f"{_HIGHEST_PORT}, as in tcp://127.0.0.1:8786."
    )


def _start(client_class: Any, address: str) -> Any:
    """A client that fails to start must be closed, or it stays dask's default and dask hangs."""
    client = client_class.__new__(client_class)
    try:
        client.__init__(address, timeout=CONNECT_SECONDS)
    except BaseException:
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)
        raise
    return client


def _greet(address: str) -> None:
    """Exchange dask's greeting, for which a client would wait for ever on a port that is silent."""
    import asyncio

    from distributed import Security
    from distributed.comm import connect

    async def greet() -> None:
        security = Security().get_connection_args("client")
        connection = await asyncio.wait_for(connect(address, **security), CONNECT_SECONDS)
        await connection.close()

    # On another thread, since this one may already run an event loop, as in a notebook.
    error = in_background(lambda: asyncio.run(greet())).exception()
    # Any other error, such as missing certificates, is for the client to meet or to avoid.
    if isinstance(error, OSError):
        raise error


@contextmanager
def _without_connection_logs() -> Iterator[None]:
    """dask logs tracebacks when a connection breaks; we say the same in one sentence."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    loggers = [logging.getLogger(f"distributed.{part}") for part in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)
