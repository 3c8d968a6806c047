"""A mock of S3 on loopback, whose requests can be delayed or refused. The tests use it too."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from unittest import mock

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server


@dataclass
class Server:
    """`intercept` sees each request's method and path first, and may answer it with an HTTP status."""

    bucket: Any = None
    intercept: Callable[[str, str], int | None] = lambda method, path: None


@contextmanager
def served() -> Iterator[Server]:
    """The bucket `cubes`. Meanwhile the environment leads to it and to nothing else."""
    server, moto = Server(), create_backend_app("s3")

    def application(request: dict[str, Any], respond: Any) -> Any:
        if code := server.intercept(request["REQUEST_METHOD"], request["PATH_INFO"]):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(f"{code} {HTTPStatus(code).phrase}", [("Content-Length", "0")])
            return []
        return moto(request, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    http = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=http.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{http.server_port}"
    ours = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": "secret"}
    ours |= {"REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
    others = {k: v for k, v in os.environ.items() if not (k.startswith("AWS_") or k.lower().endswith("_proxy"))}
    try:
        with mock.patch.dict(os.environ, others | {f"AWS_{name}": value for name, value in ours.items()}, clear=True):
            resource = boto3.Session().resource("s3", endpoint_url=endpoint, region_name="us-east-1")
            server.bucket = resource.create_bucket(Bucket="cubes")
            yield server
    finally:
        http.shutdown()
        http.server_close()
