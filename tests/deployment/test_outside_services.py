"""PgBouncer, Redis with TLS, and databases and machines that were set up in other ways."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
import redis

from app.runtime import embedded
from benchmarks.platform.proxy import Proxy
from tests.receivers import free_port
from tests.runtime.test_launcher import refusal
from tests.stack import HEARTLOOM, PASSWORD, Api, Stack, environment, eventually, summary

ROOT = Path(__file__).parents[2]
SECRET = "a-password-for-redis"


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or pytest.skip(f"needs {name}, which .ci/run installs")


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield
        finally:
            process.terminate()


def answers(call):
    with suppress(psycopg.OperationalError, redis.ConnectionError):
        call()
        return True
    return False


@pytest.fixture(scope="module")
def postgres(tmp_path_factory):
    folder = tmp_path_factory.mktemp("postgres")
    with embedded.servers(folder, valkey=False) as servers:
        url = servers.env["HEARTLOOM_DATABASE_URL"]
        socket = Path((folder / "sockets").read_text(), ".s.PGSQL.5432")
        with psycopg.connect(url, autocommit=True) as admin, Proxy(socket) as proxy:
            yield SimpleNamespace(execute=admin.execute, port=proxy.port)


@pytest.fixture
def pgbouncer(postgres, tmp_path):
    """In transaction mode, and otherwise with its defaults."""
    port = free_port()
    postgres.execute("CREATE DATABASE pooled")
    (tmp_path / "pgbouncer.ini").write_text(
        f"[databases]\npooled = host=127.0.0.1 port={postgres.port} user=heartloom\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\n"
    )
    url = f"postgresql://heartloom@127.0.0.1:{port}/pooled"
    user = ["--user", "nobody"] if os.geteuid() == 0 else []
    with running(program("pgbouncer"), "--quiet", *user, tmp_path / "pgbouncer.ini"):
        eventually(lambda: answers(lambda: psycopg.connect(url).close()))
        yield url


@pytest.fixture(scope="module")
def secure_redis(tmp_path_factory):
    """Its certificate is its own authority, and names 127.0.0.1 but not localhost."""
    folder, port = tmp_path_factory.mktemp("redis"), free_port()
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    make = [program("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(make, check=True, capture_output=True)
    options = f"--bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no"
    options += f" --requirepass {SECRET} --tls-cert-file {certificate} --tls-key-file {key}"
    url = f"rediss://:{SECRET}@127.0.0.1:{port}"
    trusting = f"{url}?ssl_ca_certs={certificate}"
    with running(program("redis-server"), *options.split(), "--save", "", cwd=folder):
        eventually(lambda: answers(redis.Redis.from_url(trusting).ping))
        yield SimpleNamespace(url=url, trusting=trusting)


def test_the_platform_works_through_pgbouncer_and_redis_with_tls(pgbouncer, secure_redis, tmp_path):
    urls = {"database_url": pgbouncer, "redis_url": secure_redis.trusting}
    with Stack(tmp_path, **urls) as stack, Api(stack) as api:
        shirt = api.device()
        # Often enough that psycopg would prepare the statements.
        for n in range(12):
            assert shirt.post(summary(1_700_000_100 + 300 * n, 170)).status_code == 202
            eventually(lambda n=n: len(shirt.values("avnn")) == n + 1)
        assert len([alarm for alarm in shirt.alarms() if alarm["pattern"]]) == 1
        backup = [*HEARTLOOM, "backup", tmp_path / "saved.zip"]
        subprocess.run(backup, env=stack.env, check=True, capture_output=True)
        clients = redis.Redis.from_url(secure_redis.trusting).client_list()
        assert any(client["cmd"] == "brpop" for client in clients), "Celery is connected"
    assert "ERROR" not in stack.log.read_text()


def test_celery_sends_no_password_to_a_redis_that_it_cannot_trust(secure_redis):
    attempt = """if True:
        import os, sys
        from app.runtime import broker, settings
        for os.environ["HEARTLOOM_REDIS_URL"] in sys.argv[1:]:
            settings.settings.cache_clear(), broker.celery.cache_clear()
            try:
                broker.celery().connection().ensure_connection(max_retries=0)
                print("connected")
            except Exception as error:
                print("refused" if "CERTIFICATE_VERIFY_FAILED" in str(error) else error)
    """
    urls = {
        secure_redis.url: "refused",
        secure_redis.trusting.replace("127.0.0.1", "localhost"): "refused",
        f"{secure_redis.trusting}&ssl_cert_reqs=CERT_REQUIRED&db=1": "connected",
        f"{secure_redis.url}?ssl_cert_reqs=none": "connected",
    }
    done = subprocess.run([sys.executable, "-c", attempt, *urls], capture_output=True, text=True)
    assert done.stdout.splitlines() == list(urls.values()), done.stderr


def test_a_certificate_or_password_that_fails_is_named_at_the_start(secure_redis):
    assert "ssl_ca_certs" in refusal("scheduler", redis_url=secure_redis.url)
    wrong = secure_redis.trusting.replace(SECRET, "wrong")
    assert "password" in refusal("scheduler", redis_url=wrong)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("certificate.pem", "missing.pem", "cannot read"),
        ("ssl_ca_certs", "ssl_cacerts", "unknown option, 'ssl_cacerts'"),
        ("127.0.0.1:", "127.0.0.1:port", "must be like"),
    ],
)
def test_a_slip_in_the_redis_url_gets_its_cause_in_a_line(secure_redis, old, new, cause):
    assert cause in refusal("scheduler", redis_url=secure_redis.trusting.replace(old, new))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("anothers", "", "must own it"),
        (
            "ascii",
            "OWNER ascii ENCODING 'SQL_ASCII' TEMPLATE template0 LOCALE_PROVIDER libc",
            "UTF8",
        ),
    ],
)
def test_a_database_that_will_not_do_gets_its_cause_in_a_line(postgres, name, options, cause):
    postgres.execute(f"CREATE USER {name}")
    postgres.execute(f"CREATE DATABASE {name} {options}")
    url = f"postgresql://{name}@127.0.0.1:{postgres.port}/{name}"
    assert cause in refusal("migrate", database_url=url)


def test_create_admin_says_when_it_makes_an_installation_and_other_commands_make_none(tmp_path):
    def create(name):
        command, typed = [*HEARTLOOM, "create-admin", name], f"{PASSWORD}\n"
        return subprocess.check_output(
            command, input=typed, env=environment(), cwd=tmp_path, text=True
        )

    assert "no data" in refusal("reset-password", "first", "--data-dir", tmp_path / "none")
    assert not (tmp_path / "none").exists()
    assert f"{tmp_path / 'heartloom-data'}, so a new, empty one was made" in create("first")
    assert create("second") == "Created the admin second.\n"


def test_a_read_only_install_with_no_home_keeps_compiled_code_in_a_private_folder(tmp_path):
    isolated = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run([program("unshare"), *isolated[1:], "true"]).returncode:
        pytest.skip("needs user namespaces")
    use = "import numpy; from app.protocol import codec; codec.compress(numpy.zeros((1, 8), 'i2'))"
    script = 'mount --bind -o ro "$1" "$1" && exec "$2" -c "$3"'
    env = {"PATH": os.environ["PATH"], "HOME": str(ROOT / "no-home"), "TMPDIR": str(tmp_path)}
    command = [*isolated, "sh", "-c", script, "-", ROOT, sys.executable, use]
    subprocess.run(command, env=env, cwd=tmp_path, check=True)
    (folder,) = tmp_path.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert list(folder.rglob("*.nbc"))


def test_a_python_without_venv_gets_its_cause_in_a_line(tmp_path):
    for name in ("run", "requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "ensurepip.py").write_text("raise ImportError")
    env = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([tmp_path / "run", "demo"], env=env, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "python3-venv" in line) == (1, True)
    assert not (tmp_path / ".venv").exists()
