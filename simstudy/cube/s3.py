"""Requests to S3, which ride out an outage.

obstore can retry by itself, but no Ctrl-C reaches it while it does, and it tells nobody why it waits.
"""

import logging
import math
import os
import random
import re
from collections.abc import Callable
from functools import cache
from time import monotonic, sleep
from typing import Any

from simstudy.errors import InputError

PATIENCE_SECONDS = 150.0
FIRST_PATIENCE_SECONDS = 15.0
"""For an endpoint that has never answered, whose address is more likely wrong than down."""

_LONGEST_PAUSE = 4.0
_QUIET_SECONDS = 2.0
_STATUS = re.compile(r"status(?: code)?:? \(?(\d{3})\b|redirect", re.IGNORECASE)
_log = logging.getLogger(__name__)


class Connection:
    """One bucket's prefix. Its threads share an outage, so that when one gives up, none waits afresh."""

    def __init__(self, url: str, bucket: Any) -> None:
        self._url, self._bucket = url, bucket
        self._patience = FIRST_PATIENCE_SECONDS
        self._gave_up = self._warned = -math.inf

    def request(self, action: Callable[[Any], Any]) -> Any:
        """`action(bucket)`. A missing object raises `FileNotFoundError`, and any other failure `OSError`."""
        from obstore.exceptions import BaseError, GenericError

        began = monotonic()
        while True:
            try:
                answer = action(self._bucket)
            except (BaseError, FileNotFoundError) as error:
                cause = str(error).partition("\n\nDebug source")[0]
                status = _STATUS.search(cause)
                if status or isinstance(error, FileNotFoundError):
                    self._patience = PATIENCE_SECONDS
                if "NoSuchBucket" in cause:
                    raise InputError(f"{self._url}: there is no such bucket") from None
                if isinstance(error, FileNotFoundError):
                    raise
                passing = not status or (status[1] or "").startswith(("5", "408", "429")) or "RequestTimeout" in cause
                if not (isinstance(error, GenericError) and passing and self._pause(began, cause)):
                    raise OSError(f"{self._url}: {cause}") from None
            else:
                self._patience = PATIENCE_SECONDS
                return answer

    def give_up(self) -> None:
        self._gave_up = monotonic()

    def _pause(self, began: float, cause: str) -> bool:
        """Wait before another attempt. False if there is to be none."""
        now = monotonic()
        if now > began + self._patience:
            self.give_up()
        if self._gave_up > began - FIRST_PATIENCE_SECONDS:
            return False
        if now > began + _QUIET_SECONDS and now > self._warned + PATIENCE_SECONDS:
            self._warned = now
            _log.warning("%s: %s; trying again for up to %.0f s", self._url, cause, self._patience)
        sleep(random.uniform(0.5, 1) * min(0.1 + now - began, _LONGEST_PAUSE))
        return True


def connection(url: str) -> Connection:
    return _connection(url, tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))))


@cache
def _connection(url: str, settings: tuple[tuple[str, str], ...]) -> Connection:
    try:
        from obstore.store import S3Store
    except ImportError:
        raise InputError(f"{url}: a cube on S3 needs obstore, which simstudy's extra `s3` installs") from None
    aws = dict(settings)
    signed = {"AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_SKIP_SIGNATURE"} & aws.keys()
    in_container = any(name.startswith("AWS_CONTAINER_CREDENTIALS") for name in aws)
    if aws.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true" and not (signed or in_container):
        raise InputError(f"{url}: no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    endpoint = aws.get("AWS_ENDPOINT_URL_S3") or aws.get("AWS_ENDPOINT_URL") or aws.get("AWS_ENDPOINT", "")
    options: dict[str, Any] = {"endpoint": endpoint} if endpoint else {}  # older obstores read fewer variables
    options |= {"client_options": {"allow_http": endpoint.startswith("http://")}, "retry_config": {"max_retries": 0}}
    return Connection(url, S3Store(bucket, prefix=prefix or None, **options))
