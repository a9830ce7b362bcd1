import logging
import os
import uuid

import boto3
import pytest
from moto.server import ThreadedMotoServer
from servers import Web


@pytest.fixture(autouse=True, scope="module")
def no_real_cloud():
    """No test may find real credentials, or ask an instance's metadata for them."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "HF_TOKEN"))]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, os.devnull)
        patch.setattr("incseed._sources.remote.failures.pause_after", lambda tries: 0.001)
        yield


@pytest.fixture
def web(tmp_path):
    (tmp_path / "served").mkdir()
    server = Web(tmp_path / "served")
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="module")
def moto():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


class Bucket:
    def __init__(self, endpoint, folder):
        self.name, self.folder = uuid.uuid4().hex, folder
        self.url = f"s3://{self.name}"
        self.options = {"key": "DUMMYKEY", "secret": "dummy/secret", "endpoint_url": endpoint}
        keys = {"aws_access_key_id": "DUMMYKEY", "aws_secret_access_key": "dummy/secret"}
        self.client = boto3.client("s3", endpoint_url=endpoint, **keys)
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, data=b""):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def upload(self, pattern="**/*"):
        for path in self.folder.glob(pattern):
            if path.is_file():
                self.put(path.relative_to(self.folder).as_posix(), path.read_bytes())


@pytest.fixture
def s3(moto, web):
    """A bucket, to which the web server's folder can be uploaded."""
    return Bucket(moto, web.folder)
