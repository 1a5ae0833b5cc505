"""The test's side of DDS, and the processes under test. Every wait is for a condition."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor

import observer_nodes

PATIENCE = 120.0  # s: enough for a cold compile on a busy machine


class Process:
    def __init__(self, command, log, env, cwd):
        self._log = log
        # The child runs the copy of the package that is under test, be it the checkout or a built one.
        paths = [str(Path(observer_nodes.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "PYTHONUNBUFFERED": "1", **(env or {})}
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                command, stdout=file, stderr=file, env=environment, cwd=cwd, start_new_session=True
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait(self):
        """Return the exit status."""
        try:
            return self.popen.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            pytest.fail(f"Timed out.\n--- {self.popen.args}\n{self.output}")

    def stop(self, number=signal.SIGINT):
        """Send a signal, and return the exit status."""
        self.popen.send_signal(number)
        return self.wait()

    def close(self):
        """End it and its children. A gentle end lets DDS remove its shared memory."""
        for number in (signal.SIGCONT, signal.SIGTERM, signal.SIGKILL):
            if self.popen.poll() is None:
                os.killpg(self.popen.pid, number)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.popen.wait(0 if number == signal.SIGCONT else 20)


class Bench:
    def __init__(self, folder):
        self.folder, self._processes = folder, []
        self._context = rclpy.Context()
        self._context.init(args=[])
        self.node = rclpy.create_node("bench", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients = {}

    def start(self, *command, env=None, cwd=None):
        log = self.folder / f"process_{len(self._processes)}.log"
        self._processes.append(Process([str(part) for part in command], log, env, cwd or self.folder))
        return self._processes[-1]

    def python(self, *arguments, prefix=(), **options):
        return self.start(*prefix, sys.executable, *arguments, **options)

    def command(self, *arguments, **options):
        """Start `observer-nodes ARGUMENTS`."""
        return self.python("-m", "observer_nodes", *arguments, **options)

    def until(self, condition, meanwhile=None, patience=PATIENCE):
        """Spin until `condition()` is true, and return it. Fail early if a process has failed."""
        deadline, repeat = time.monotonic() + patience, 0.0
        while not (result := condition()):
            # `returncode` is still None for an end that the test has not waited for.
            failed = any(each.popen.returncode is None and each.popen.poll() for each in self._processes)
            if failed or time.monotonic() > deadline:
                outputs = "\n".join(f"--- {each.popen.args}\n{each.output}" for each in self._processes)
                pytest.fail(f"{'A process failed' if failed else 'Timed out'}.\n{outputs}")
            if meanwhile and time.monotonic() > repeat:
                meanwhile()
                repeat = time.monotonic() + 0.02
            self._executor.spin_once(0.02)
        return result

    def listen(self, kind, topic, qos=1000):
        """Return a list that fills with a topic's messages while the bench waits."""
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def publisher(self, kind, topic, qos=1000):
        """Return a publisher, once it has a subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def call(self, kind, service, **fields):
        """Return a service's response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.until(self._clients[service].service_is_ready)
        future = self._clients[service].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def close(self):
        for process in self._processes:
            process.close()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
