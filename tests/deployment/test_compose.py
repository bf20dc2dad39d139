"""The commands of docker-compose.yml, run as they stand against outside servers, without Docker."""

import os
import random
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import psycopg
import pytest
import yaml

from tests.receivers import free_port, webhook
from tests.stack import TOKEN, Api, Stack, ecg_frames, eventually, plain_ecg, summary

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
T = 1_700_000_100


class Deployment(Stack):
    """Two gateways and four live workers."""

    def __init__(self, folder, database_url, redis_url):
        super().__init__(folder, database_url=database_url, redis_url=redis_url)
        self.ports, self.processes = [free_port(), free_port()], []
        self.url = f"http://127.0.0.1:{self.ports[0]}"

    def command(self, words, port=None):
        """Only the listening address differs from the file's."""
        here = {"0.0.0.0": "127.0.0.1", "8000": str(port or self.ports[0])}
        here["heartloom"] = str(Path(sys.executable).with_name("heartloom"))
        return [here.get(word, word) for word in words]

    def run(self, service, port=None, **env):
        with self.log.open("a") as log:
            command = self.command(SERVICES[service]["command"], port)
            self.processes.append(
                subprocess.Popen(command, env=self.env | env, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def healthy(self, service, port=None):
        command = self.command(SERVICES[service]["healthcheck"]["test"][1:], port)
        return subprocess.run(command, env=self.env, capture_output=True).returncode == 0

    def stop(self):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            process.wait(60)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    postgres, redis = os.environ.get("OUTSIDE_POSTGRES_URL"), os.environ.get("OUTSIDE_REDIS_URL")
    if not (postgres and redis):
        pytest.skip("needs OUTSIDE_POSTGRES_URL and OUTSIDE_REDIS_URL, which .ci/run provides")
    name = f"heartloom_{uuid4().hex}"
    with psycopg.connect(postgres, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
    running = Deployment(
        tmp_path_factory.mktemp("compose"), f"{postgres.rpartition('/')[0]}/{name}", redis
    )
    try:
        assert running.run("migrate").wait() == 0, running.log.read_text()
        assert not running.healthy("gateway")
        for port in running.ports:
            running.run("gateway", port)
        for service in (*["worker-live"] * 4, "worker-bulk", "worker-notify", "scheduler"):
            running.run(service)
        for port in running.ports:
            eventually(lambda port=port: running.healthy("gateway", port), 240)
        yield running
    finally:
        running.stop()


@pytest.fixture
def gateways(deployment):
    first, second = Api(deployment), Api(deployment)
    second.base_url = f"http://127.0.0.1:{deployment.ports[1]}/api/v1"
    return first, second


def test_no_secret_is_built_in_and_nothing_runs_as_root():
    text = (ROOT / "docker-compose.yml").read_text()
    assert set(re.findall(r"\$\{\w+_PASSWORD(:.)", text)) == {":?"}
    assert set(re.findall(r"\$\{\w+_TOKEN(.*?)}", text)) == {":-"}
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.M) == ["heartloom"]


def test_every_part_of_heartloom_gets_the_settings_in_the_env_file():
    ours = [service for service in SERVICES.values() if "build" in service]
    assert {service.get("env_file") for service in ours} == {".env"}
    # A value under `environment` outranks the file's, unless it is filled in from there.
    given = {pair for service in ours for pair in service["environment"].items()}
    fixed = {name for name, value in given if not value.startswith(f"${{{name}:-")}
    own = {"HEARTLOOM_DATABASE_URL", "HEARTLOOM_REDIS_URL", "HEARTLOOM_URL", "HEARTLOOM_TOKEN"}
    assert fixed == own


def test_each_health_check_passes(deployment):
    for service in ("worker-live", "worker-bulk", "worker-notify", "scheduler"):
        eventually(lambda service=service: deployment.healthy(service))


def test_a_hundred_abnormal_windows_on_four_workers_are_one_alarm_and_one_message(gateways):
    shirt = gateways[0].device()
    twins = [shirt, replace(shirt, api=gateways[1])]
    sent = [(twin, summary(T + 300 * n, 170)) for n in range(100) for twin in twins]
    random.Random(3).shuffle(sent)
    with webhook() as hook, ThreadPoolExecutor(16) as pool:
        contact = {"name": "Nurse", "url": hook.url}
        shirt.api.ok("POST", f"/patients/{shirt.patient_id}/contacts", contact)
        answers = list(pool.map(lambda each: each[0].post(each[1]).json(), sent))
        shirt.api.stack.settle()
        (alarm,) = shirt.alarms()
        (message,) = shirt.api.items("/notifications", alarm_id=alarm["id"])
        assert len(eventually(lambda: hook.received)) == 1
    assert sum(answer["accepted"] for answer in answers) == len(shirt.read("matches")) == 100
    assert (alarm["active"], message["recipient"]) == (True, "Nurse")


def test_raw_signal_gives_the_same_results_as_with_the_embedded_servers(gateways, api):
    parts = ecg_frames(T, plain_ecg(330, quiet=(100, 107)), 10)
    embedded, outside = api.device(), gateways[0].device()
    embedded.send(*parts)
    twins = [outside, replace(outside, api=gateways[1])]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: twins[n % 2].post(parts[n]).raise_for_status(), range(len(parts))))
    outside.api.stack.settle()
    assert outside.read("windows") == embedded.read("windows")
    assert [(a["pattern"], a["active"]) for a in outside.alarms()] == [("asystole", False)]


def test_the_simulator_enrols_its_patients_and_sends(deployment, gateways):
    def heard():
        return sum(device["bytes"] > 0 for device in gateways[1].items("/devices"))

    before = heard()
    deployment.run("simulator", HEARTLOOM_URL=deployment.url, HEARTLOOM_TOKEN=TOKEN)
    eventually(lambda: heard() == before + 2, 120)
