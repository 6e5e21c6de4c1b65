from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from benchmarks import kafka_rig
from nasa_connectors import Connection, Runner


class Rig(kafka_rig.Rig):
    """A rig that can also run instances inside this process, which spares their start-up."""

    def runner(self, pipeline=None, client="kafka-python", connection=None, **options):
        return Runner(
            connection or Connection(self.bootstrap_servers, client=client),
            pipeline or kafka_rig.classifier(),
            **{"input": self.input, "output": self.output, "group": self.group} | options,
        )

    def learn(self, *arguments, **options):
        """Run to the end of the input."""
        return self.runner(*arguments, **options).run(exit_at_end=True)

    @contextmanager
    def running(self, *arguments, **options):
        """Run in a thread. The runner's `until` waits for a condition, or raises what it raised."""
        runner = self.runner(*arguments, **options)
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(runner.run)
            runner.until = lambda met: kafka_rig.wait_for(
                lambda: run.result() if run.done() else met()
            )
            try:
                yield runner
            finally:
                runner.stop()
            run.result()


@pytest.fixture(params=kafka_rig.CLIENTS)
def client(request):
    return request.param


@pytest.fixture
def rig_on(tmp_path):
    with ExitStack() as rigs:
        yield lambda broker, *arguments, **options: rigs.enter_context(
            Rig(broker.bootstrap_servers, tmp_path, *arguments, **options)
        )


@pytest.fixture
def rig(broker, rig_on):
    """A job with one input partition."""
    return rig_on(broker)


@pytest.fixture
def wide_rig(broker, rig_on):
    """A job with three."""
    return rig_on(broker, 3)
