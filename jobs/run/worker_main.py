"""A worker's process: `python -m jobs.run.worker_main NAME PIPE`. Settings come on standard input, unseen by `ps`."""

import os
import signal
import sys
import threading
import traceback
from importlib import import_module

import psycopg
from confluent_kafka import KafkaException

from jobs.run.channel import Channel, Exit, Order, Outage, ResultsLost
from jobs.settings import Settings
from schemas.errors import Refusal

MODULES = {
    "gate": "jobs.gate.worker",
    "flink": "jobs.flink.worker",
    "writer": "jobs.run.writer",
    "settler": "jobs.run.settler",
}


def _die_with_supervisor() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    # The worker leads its own process group, which holds Flink's JVM too.
    os.killpg(os.getpid(), signal.SIGKILL)


def _work(name: str, channel: Channel) -> tuple[Exit, str]:
    try:
        settings, order = (
            Settings.model_validate_json(sys.stdin.readline()),
            Order.model_validate_json(sys.stdin.readline()),
        )
        threading.Thread(target=_die_with_supervisor, daemon=True).start()
        import_module(MODULES[name]).main(settings, order, channel)
    except Refusal as refusal:
        return Exit.REFUSED, str(refusal)
    except ResultsLost as error:
        return Exit.REBUILD, str(error)
    except Outage as outage:
        return Exit.WAITING, str(outage)
    except KafkaException as error:
        return Exit.WAITING, f"Kafka: {error.args[0].str()}"
    except psycopg.OperationalError as error:
        return Exit.WAITING, f"the database: {' '.join(str(error).split())}"
    except OSError as error:
        return Exit.WAITING, f"{error.filename or 'input or output'}: {error.strerror or error}"
    except BaseException as error:  # A panic in Polars is not an Exception.
        traceback.print_exc()
        return Exit.FAILED, f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return Exit.DONE, ""


def main() -> None:
    name, pipe = sys.argv[1:]
    os.set_inheritable(int(pipe), False)
    channel = Channel(os.fdopen(int(pipe), "w"))
    signal.signal(signal.SIGTERM, lambda *_: channel.stopping.set())
    code, why = _work(name, channel)
    channel.report(ended=why)
    sys.stderr.flush()
    # Without waiting for the threads of Kafka's and Flink's clients.
    os._exit(code)


if __name__ == "__main__":
    main()
