"""The OpenAPI schema, from the types that requests are read into and answers are written from."""

import inspect
from collections.abc import Sequence
from typing import Any

import msgspec

from slant_core import __version__

from .api import Operation
from .bodies import Error

_FAULTS = {
    "400": "The request is malformed.",
    "401": "The token is missing or wrong.",
    "403": "The server does not answer to this host name.",
    "404": "What the request names does not exist.",
    "408": "The request did not arrive in time.",
    "413": "The body is too large.",
    "431": "The URL and the headers are too large.",
    "503": "Redis is away, or nothing is published yet. Try again.",
}


def openapi(operations: Sequence[Operation], needs_token: bool) -> dict[str, Any]:
    types = [Error, *(each.answer_type for each in operations), *(each.question_type for each in operations)]
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schema_of = dict(zip(types, schemas, strict=True))
    faults = {status: {"description": text, **_json(schema_of[Error])} for status, text in _FAULTS.items()}
    paths: dict[str, Any] = {}
    for operation in operations:
        entry: dict[str, Any] = {
            "operationId": operation.answer.__name__,
            "description": inspect.getdoc(operation.answer),
            "responses": {"200": {"description": "The answer.", **_json(schema_of[operation.answer_type])}, **faults},
        }
        if operation.method == "GET":
            entry["parameters"] = _parameters(components.pop(operation.question_type.__name__, {}))
        else:
            entry["requestBody"] = {"required": True, **_json(schema_of[operation.question_type])}
        paths[operation.path] = {operation.method.lower(): entry}
    return {
        "openapi": "3.1.0",
        "info": {"title": "slant", "version": __version__, "description": "Opinion forecasts. Times are Unix seconds."},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}] if needs_token else [],
    }


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _parameters(question: dict[str, Any]) -> list[dict[str, Any]]:
    """A query has no null: a parameter is left out instead."""
    return [
        {"name": name, "in": "query", "required": name in question["required"], "schema": each.get("anyOf", [each])[0]}
        for name, each in question.get("properties", {}).items()
    ]
