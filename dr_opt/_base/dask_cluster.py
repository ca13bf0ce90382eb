"""Running tasks on a Dask cluster.

Everything travels inside tasks and nothing is scattered, so the scheduler can make again whatever
a lost worker held.
"""

import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dr_opt._base.errors import DataError, SolveError
from dr_opt._base.parcel import Parcel, TaskOutcome, carry_out

_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Workers:
    client: Any
    timeout: float

    def spread(self, parcel: Parcel, tasks: Sequence[Any]) -> Generator[TaskOutcome, None, None]:
        """The outcome of each task, in order."""
        import cloudpickle
        from distributed import KilledWorker

        pending: deque[Any] = deque()
        try:
            shared = self.client.submit(pickle.loads, pickle.dumps(parcel), pure=False)
            packed = [cloudpickle.dumps((task,)) for task in tasks]
            pending.extend(self.client.map(_carry_out, packed, parcel=shared, pure=False))
            while pending:
                yield self._wait(pending[0])
                pending.popleft().release()
        except KilledWorker as error:
            raise SolveError(
                "Several workers in turn died on the same task, perhaps for lack of memory. "
                "Give the workers more."
            ) from error
        except (CancelledError, OSError) as error:
            raise SolveError(
                "The connection to the Dask scheduler was lost. Check that it runs, then repeat."
            ) from error
        except (ImportError, RuntimeError) as error:
            raise SolveError(
                "The cluster cannot load the work. Its scheduler and workers need the same "
                f"versions of Python, Dask and dr_opt as this machine. It said: {error}"
            ) from error
        finally:
            for future in pending:
                future.release()

    def _wait(self, future: Any) -> TaskOutcome:
        """Wait for as long as the cluster has a worker."""
        staffed = time.monotonic()
        while True:
            with suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
                outcome: TaskOutcome = future.result(timeout=self.timeout)
                return outcome
            if self.client.status != "running":
                raise ConnectionError(self.client.status)
            if self.client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > self.timeout:
                raise SolveError(
                    f"The Dask cluster has had no worker for {self.timeout:g} s. "
                    "Start some with: dask worker ADDRESS --nworkers auto --nthreads 1"
                )


def _carry_out(packed: bytes, parcel: Parcel) -> TaskOutcome:
    return carry_out(parcel, pickle.loads(packed))


@contextmanager
def connected(address: Any, timeout: float) -> Iterator[Workers]:
    """The workers of the scheduler at `address`, or those of a cluster or client."""
    if not isinstance(timeout, Real) or not timeout > 0:
        raise DataError(f"timeout={timeout!r} cannot be used: give a positive number of seconds.")
    try:
        import distributed
    except ImportError as error:
        raise DataError("A cluster needs Dask. Run: pip install 'dr_opt[dask]'") from error
    if isinstance(address, distributed.Client):
        yield Workers(address, timeout)
        return
    # Given no address, Dask would quietly start a cluster of its own.
    if not (address.strip() if isinstance(address, str) else hasattr(address, "scheduler_address")):
        raise DataError(f"{address!r} is not a scheduler's address. Give one as tcp://HOST:PORT.")
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Check that it runs, and give its "
            "address as tcp://HOST:PORT."
        ) from error
    try:
        yield Workers(client, timeout)
    finally:
        client.close()
