"""Lambda's part: one process for each instance, sized and triggered as a template says."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from samtranslator.yaml_helper import yaml_parse

from benchmarks.drain import cpu_share
from benchmarks.drain.cloud import CALL_SECONDS, Cloud
from benchmarks.receivers import HERE
from hookgate_cli.local.environment import aws_environment
from testkit.world import SETTINGS

MEGABYTES_FOR_A_CORE = 1769
QUEUES = {"RoutingQueue": SETTINGS.routing_queue_url, "SlowRoutingQueue": SETTINGS.slow_queue_url}


class Instance:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process = process
        self.is_running = False

    def invoke(self, event: bytes) -> bool:
        """Whether it ended with nothing to report."""
        assert self.process.stdin
        assert self.process.stderr
        self.is_running = True
        try:
            self.process.stdin.write(event + b"\n")
            self.process.stdin.flush()
            answer = self.process.stderr.readline()
        except (OSError, ValueError):  # the scenario is over
            return False
        finally:
            self.is_running = False
        if answer and not answer[:3].isdigit():
            print((answer + self.process.stderr.read()).decode(), file=sys.stderr)
        return answer.startswith(b"200 ")


class Functions(ExitStack):
    """The routing functions of the release in `tree`. They end with this context."""

    def __init__(self, tree: Path, cloud: Cloud, sources: Path, **parameters: int) -> None:
        super().__init__()
        self._tree, self._cloud, self._sources = tree, cloud, sources
        template = yaml_parse((tree / "template.yaml").read_text())
        self._resources = template["Resources"]
        self._parameters = {name: each["Default"] for name, each in template["Parameters"].items()}
        self._parameters |= parameters
        self.instances: dict[str, list[Instance]] = {"RouterFunction": [], "BacklogFunction": []}
        self.most_at_once = 0
        self._is_over = threading.Event()
        self._holder = self.enter_context(
            subprocess.Popen([sys.executable, cpu_share.__file__], stdin=subprocess.PIPE, bufsize=0)
        )
        cloud.on_invoke = self.invoke_backlog_function

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._cloud.on_invoke = lambda payload: None
        for instance in self._all():
            instance.process.kill()
            instance.process.wait()
        super().__exit__(None, None, None)

    def poll_queues(self) -> None:
        """Each trigger gets its instances now, so that no figure includes a cold start."""
        for event in self._resources["RouterFunction"]["Properties"]["Events"].values():
            trigger = event["Properties"]
            url = QUEUES[trigger["Queue"]["Fn::GetAtt"][0]]
            for _ in range(self._value(trigger["ScalingConfig"]["MaximumConcurrency"])):
                instance = self._start("RouterFunction", first_event=b'{"Records": []}')
                arguments = (instance, url, trigger["BatchSize"])
                threading.Thread(target=self._poll, args=arguments, daemon=True).start()

    def invoke_backlog_function(self, payload: bytes) -> None:
        idle = [each for each in self.instances["BacklogFunction"] if not each.is_running]
        instance = idle[0] if idle else self._start("BacklogFunction")
        instance.is_running = True
        threading.Thread(target=self._run, args=(instance, payload), daemon=True).start()

    def cpu_seconds(self, function: str) -> float:
        return sum(cpu_share.cpu_seconds(each.process.pid) for each in self.instances[function])

    def _all(self) -> list[Instance]:
        return [each for instances in self.instances.values() for each in instances]

    def _value(self, given: Any) -> int:
        return int(self._parameters[given["Ref"]] if isinstance(given, dict) else given)

    def _start(self, function: str, first_event: bytes = b"") -> Instance:
        properties = self._resources[function]["Properties"]
        env = {name.upper(): value for name, value in SETTINGS._asdict().items()}
        env |= aws_environment(self._cloud.url)
        env |= dict.fromkeys(["AWS_CA_BUNDLE", "SSL_CERT_FILE"], str(self._cloud.bundle))
        env["SOURCES_FILE"] = str(self._sources)
        env["ROUTER_CONCURRENCY"] = str(self._parameters["RouterConcurrency"])
        env["FUNCTION_TIMEOUT"] = str(properties["Timeout"])
        handler = ":".join(properties["Handler"].rsplit(".", 1))
        code = [self._tree / properties["CodeUri"], self._tree / "layers/verifier"]
        process = subprocess.Popen(
            [sys.executable, "-I", HERE / "worker.py", handler, *code],
            env=env,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        instance = Instance(process)
        if first_event:
            instance.invoke(first_event)
        share = min(1, self._value(properties["MemorySize"]) / MEGABYTES_FOR_A_CORE)
        assert self._holder.stdin
        self._holder.stdin.write(f"{process.pid} {share}\n".encode())
        self.instances[function].append(instance)
        return instance

    def _run(self, instance: Instance, event: bytes) -> bool:
        instance.is_running = True
        self.most_at_once = max(self.most_at_once, sum(each.is_running for each in self._all()))
        return instance.invoke(event)

    def _poll(self, instance: Instance, url: str, batch_size: int) -> None:
        while not self._is_over.wait(CALL_SECONDS):
            records = self._cloud.call("take", url=url, count=batch_size)
            if records and self._run(instance, json.dumps({"Records": records}).encode()):
                time.sleep(CALL_SECONDS)
                for each in records:
                    self._cloud.call(
                        "delete_message", QueueUrl=url, ReceiptHandle=each["messageId"]
                    )
