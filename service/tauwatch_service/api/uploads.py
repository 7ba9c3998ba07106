"""Tells a file from a batch, and reads the options that come with it."""

import dataclasses
import re
from typing import Any

import pydantic
from fastapi import Request, Response

from tauwatch.errors import InputError
from tauwatch.formats.calendars import parse_local_time
from tauwatch.formats.options import ReadingOptions
from tauwatch_service import uploads
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import IngestParameters, node_of, parameters_of, turns_of

BINARY = "application/octet-stream"

_OPTIONS: dict[str, Any] = {
    field.name: (field.type, pydantic.Field(field.default, description="Reading option, for a file."))
    for field in dataclasses.fields(ReadingOptions)
}
FileParameters = pydantic.create_model(
    "FileParameters",
    __base__=IngestParameters,
    start=(str | None, pydantic.Field(None, description="Time of the first sample of a file without dates.")),
    **_OPTIONS,
)

# The logs of gpsd, Docker and the journal are JSON too, but each opens with a key that no batch has.
# Windows puts a byte-order mark first.
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\{(?!\s*"(class"|log"|[A-Z_]+"))|\[\s*[{\]]|$)')
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1b-\x1f]")
_ARCHIVE_OR_MARK = re.compile(
    rb"\x1f\x8b\x08[\0-\x1f]|\x1f\x9d[\x8c-\x90]|BZh\d1AY|\xfd7zXZ|\xff\xfe(.\0){3}|\xfe\xff(\0.){3}",
    re.DOTALL,
)


def is_file(request: Request, body: bytes) -> bool:
    media = request.headers.get("content-type", "").lower()
    if media.startswith("application/json"):
        return False
    if media.startswith("multipart/"):
        raise InputError(
            "send the file as the body itself, as curl --data-binary @FILE does, and not in a form"
        )
    return b"format=" in request.scope["query_string"] or (
        _is_no_floats(body) if media.startswith(BINARY) else not _JSON.match(body)
    )


def _is_no_floats(body: bytes) -> bool:
    """Text and archives often come labelled as plain bytes. Float64 values all but never look like either."""
    head = body[:256]
    if _ARCHIVE_OR_MARK.match(head):
        return True
    if _CONTROL.search(head) or len(head) <= 8:
        return False
    return sum(byte < 127 for byte in head) > 0.9 * len(head) and (len(head) == 256 or b"\n" in head)


async def load_file(request: Request, body: bytes, clock: str | None) -> Response:
    given = parameters_of(FileParameters, request).model_dump()
    notify, start = given.pop("notify"), given.pop("start")
    upload = uploads.Upload(
        body,
        ReadingOptions(**given),
        clock,
        None if start is None else parse_local_time(start, given["timezone"]),
        notify,
    )
    async with turns_of(request).take():
        return reply(await uploads.load(node_of(request), upload))
