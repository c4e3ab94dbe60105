"""What the tests on real servers share. .ci/with-postgres and .ci/with-s3 start those."""

import contextlib
import os
import re
import socket
import time
import uuid

import pytest
from conftest import EXAMPLE


def postgres_url(which="POSTGRES"):
    """`which` may also be STANDBY, SUBSCRIBER or POOL."""
    if not (url := os.environ.get(f"RSREPAIR_{which}")):
        pytest.skip(f"needs a PostgreSQL server in RSREPAIR_{which}")
    return url


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def s3_endpoint():
    if not (url := os.environ.get("RSREPAIR_S3")):
        pytest.skip("needs an S3 server in RSREPAIR_S3")
    assert os.environ["AWS_ENDPOINT_URL"] == url, "clients must talk to that server alone"
    return url


def new_name():
    return f"t{uuid.uuid4().hex[:12]}"


def port_of(url):
    return int(re.search(r"127\.0\.0\.1:(\d+)", url)[1])


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


RULES = {"fds": "zip -> city", "preserve": "language"}
FLAGS = ["--fd", "zip -> city", "--preserve", "language"]


class Database:
    def __init__(self, url):
        import psycopg

        self.url, self.connection = url, psycopg.connect(url, autocommit=True)

    def __call__(self, statement):
        cursor = self.connection.execute(statement)
        return cursor.fetchall() if cursor.description else None

    def rows(self, table):
        """Each row as the server spells it."""
        return sorted(text for (text,) in self(f"SELECT t::text FROM {table} AS t"))

    def state(self):
        names = self(
            "SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r' AND relpersistence = 'p'"
            " AND relnamespace::regnamespace::text !~ '^pg_|information_schema'"
        )
        return {name: self.rows(name) for (name,) in names}

    def url_on(self, which):
        """The same database on the standby, or through the pool."""
        return f"{postgres_url(which).rpartition('/')[0]}/{self.url.rpartition('/')[2]}"

    def role(self, *grants):
        """The URL of a new role with these rights alone."""
        name = new_name()
        self(f"CREATE ROLE {name} LOGIN PASSWORD 'hunter2'")
        for grant in grants:
            self(f"GRANT {grant} TO {name}")
        return re.sub("//.*@", f"//{name}:hunter2@", self.url)


def new_database(which="POSTGRES"):
    server, name = Database(postgres_url(which)), new_name()
    server(f"CREATE DATABASE {name}")
    own = Database(f"{server.url.rpartition('/')[0]}/{name}")
    own(
        "CREATE TABLE patients (id int PRIMARY KEY, zip text, city varchar(20),"
        " language text DEFAULT 'English', age int, visits int); CREATE INDEX ON patients (zip)"
    )
    with own.connection.cursor().copy("COPY patients FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(EXAMPLE.read_bytes())
    yield own
    own.connection.close()
    server(f"DROP DATABASE {name} WITH (FORCE)")
    server.connection.close()


class Bucket:
    """A prefix in the one bucket, since SeaweedFS gives each bucket volumes of its own."""

    def __init__(self):
        import s3fs

        self.endpoint, self.files = s3_endpoint(), s3fs.S3FileSystem(use_listings_cache=False)
        with contextlib.suppress(OSError):
            self.files.call_s3("create_bucket", Bucket="tests")
        self.prefix = new_name()
        self.url = f"s3://tests/{self.prefix}"

    def __truediv__(self, key):
        return f"{self.url}/{key}"

    def put(self, key, data):
        self.files.call_s3("put_object", Bucket="tests", Key=f"{self.prefix}/{key}", Body=data)
        return self / key

    def get(self, key):
        return self.files.cat_file(self / key)

    def state(self):
        names = (name.split("/", 2)[2] for name in self.files.find(self.url))
        return {name: self.get(name) for name in names}

    def open_uploads(self):
        found = self.files.call_s3("list_multipart_uploads", Bucket="tests")
        return [one for one in found.get("Uploads", ()) if one["Key"].startswith(self.prefix)]
