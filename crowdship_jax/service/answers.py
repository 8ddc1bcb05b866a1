"""Answers as JSON, and what each kind of error is answered with."""

from __future__ import annotations

import json
import logging
import re
from typing import Any

from fastapi import Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.roads.backend import RoadsUnavailable

BODY = "body"  # what messages call the request's content
MAX_FAULTS = 100
HUNG_UP = 499  # nginx's status for it; nobody is there to read it
# As in "body, requests[3].pickup.at (id 'r3'): missing" and "Event 'e1', time: missing".
FIELD = re.compile(r"(?:^|, |\n  )([a-z_]+(?:\[\d+\]|\.\w+)*)(?: \(id .*?\))?: ")
VROOM_PATHS = ("/", "/optimization", "/vroom/v0")
VROOM_CODES = {413: 2, 422: 2, 502: 3}  # of the input, and of routing; 1 is any other error
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
HEADERS[503] = HEADERS[429]

log = logging.getLogger("uvicorn.error")


class FieldFault(BaseModel):
    field: str = Field(examples=["requests[3].pickup.at"])
    message: str


class ErrorAnswer(BaseModel):
    error: str = Field(description="The cause and the remedy.")
    field: str | None = Field(description="The first key, parameter or header at fault.")
    code: int | None = Field(None, description="On VROOM's routes, as VROOM has it.")
    faults: list[FieldFault] = Field([], description=f"Up to {MAX_FAULTS}, of a faulty problem.")


class Refusal(Exception):
    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.status, self.field = status, field


# Any other is a fault of ours.
EXPECTED = (
    *(Refusal, CrowdshipError, RequestValidationError, ValidationError),
    *(HTTPException, ClientDisconnect),
)


def encode(content: Any) -> bytes:
    return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


def answer(content: Any, status: int = 200) -> Response:
    """`content` may be encoded already, as a worker does with a large one."""
    body = content if isinstance(content, bytes) else encode(content)
    return Response(body, status, HEADERS.get(status), "application/json")


def error_answer(error: Exception, scope: Scope) -> Response:
    status, content = explain_error(error)
    if scope["method"] == "POST" and scope["path"] in VROOM_PATHS:
        content["code"] = VROOM_CODES.get(status, 1)
    response = answer(content, status)
    response.headers.update(getattr(error, "headers", None) or {})
    return response


def explain_error(error: Exception) -> tuple[int, dict[str, Any]]:
    refusal = _refusal_for(error)
    content: dict[str, Any] = {"error": str(refusal), "field": refusal.field}
    if found := getattr(error, "found", ())[:MAX_FAULTS]:
        content["faults"] = [{"field": _field(f"{at}: "), "message": text} for at, text in found]
    return refusal.status, content


def _refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RoadsUnavailable):
        return Refusal(502, str(error))
    if isinstance(error, CrowdshipError):
        return Refusal(422, str(error), _field(str(error)))
    if isinstance(error, RequestValidationError | ValidationError):
        first = error.errors()[0]
        keys = first["loc"][isinstance(error, RequestValidationError) :]
        field = ".".join(map(str, keys))[:200] or BODY
        is_unknown = first["type"] == "extra_forbidden"
        message = "not known; see /openapi.json" if is_unknown else first["msg"]
        return Refusal(422, f"{field}: {message}.", field)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, f"{error.detail}. /openapi.json lists the routes.")
    if isinstance(error, ClientDisconnect):
        return Refusal(HUNG_UP, "The client hung up.")
    log.error("A request failed.", exc_info=error)
    return Refusal(500, "The service failed at this request. Its log has the cause.")


def _field(message: str) -> str:
    return found[1] if (found := FIELD.search(message)) else BODY
