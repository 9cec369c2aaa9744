"""The OpenAPI document as HTML, for /docs."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

from sparecast.serving.schemas import Schema

_LONGEST_LIST = 6  # in an example


def api_html(document: dict[str, Any]) -> str:
    routes = [(method, path, route) for path, one in document["paths"].items() for method, route in one.items()]
    index = "".join(
        f'<tr><td><a href="#{route["operationId"]}">{_name(method, path)}</a><td>{escape(route["summary"])}'
        for method, path, route in routes
    )
    types = "".join(
        f'<section class="card" id="{name}"><h3>{name}</h3>{_table(_fields(schema))}</section>'
        for name, schema in document["components"]["schemas"].items()
        if not name.endswith("Body") or name == "ExplainBody"
    )
    return (
        f"<h2>The API</h2><p>Sparecast {escape(document['info']['version'])}. If the service has a token, send it as "
        "<code>Authorization: Bearer TOKEN</code>. To generate a client, use the OpenAPI document at "
        f'<code>/docs.json</code>.</p><section class="card"><table class="fields">{index}</table></section>'
        f"{''.join(_route(document, *route) for route in routes)}<h2>Types</h2>{types}"
    )


def _name(method: str, path: str) -> str:
    return f"<code>{method.upper()} {escape(path)}</code>"


def _route(document: dict[str, Any], method: str, path: str, route: dict[str, Any]) -> str:
    parts = [f"<h3>{_name(method, path)}</h3><p>{escape(route['summary'])}.</p>"]
    if parameters := route.get("parameters"):
        rows = (_row(one["name"], one["schema"], one.get("required", False)) for one in parameters)
        parts.append(f"<h4>Parameters</h4>{_table(rows)}")
    for title, message in (("Body", route.get("requestBody", {})), ("Answer", route["responses"]["200"])):
        if content := message.get("content"):
            parts.append(f"<h4>{title}</h4>{_content(document, content)}")
    if refusals := [(status, one) for status, one in route["responses"].items() if status != "200"]:
        rows = (f"<tr><td><code>{status}</code><td>{escape(one['description'])}" for status, one in refusals)
        parts.append(f"<details><summary>Errors</summary>{_table(rows)}</details>")
    return f'<section class="card" id="{route["operationId"]}">{"".join(parts)}</section>'


def _content(document: dict[str, Any], content: dict[str, Any]) -> str:
    kind, form = next(iter(content.items()))
    if kind != "application/json":
        return f"<p><code>{escape(kind)}</code></p>"
    schema = form["schema"]
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    if "example" not in form:
        return _table(_fields(schema))
    lines = (f"  {json.dumps(name)}: {_abridged(value)}" for name, value in form["example"].items())
    example = escape("{\n" + ",\n".join(lines) + "\n}")
    return f"{_table(_fields(schema))}<details><summary>Example</summary><pre>{example}</pre></details>"


def _abridged(value: Any) -> str:
    """JSON on one line, with only the end of a long list."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(name)}: {_abridged(entry)}" for name, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + "…, " * (len(value) > _LONGEST_LIST) + ", ".join(map(_abridged, value[-_LONGEST_LIST:])) + "]"
    return json.dumps(value, ensure_ascii=False)


def _fields(schema: Schema, prefix: str = "") -> Iterator[str]:
    for name, field in schema.get("properties", {}).items():
        yield _row(prefix + name, field, name in schema.get("required", ()))
        inner = field.get("anyOf", [field])[0]
        yield from _fields(inner.get("items", inner), f"{prefix}{name}{'[]' * ('items' in inner)}.")


def _row(name: str, schema: Schema, is_required: bool) -> str:
    optional = "" if is_required else ' <span class="quiet">optional</span>'
    description = escape(schema.get("description") or schema.get("items", {}).get("description", ""))
    return f'<tr><td><code>{escape(name)}</code>{optional}<td><div class="quiet">{_type(schema)}</div>{description}'


def _table(rows: Iterator[str]) -> str:
    return f'<table class="fields">{"".join(rows)}</table>'


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f'<a href="#{name}">{name}</a>'
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(map(_type, schema["anyOf"])))
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " or ".join(escape(json.dumps(choice)) for choice in choices)
    if "items" in schema:
        return f"[{_type(schema['items'])}]"
    if isinstance(values := schema.get("additionalProperties"), dict) and values:
        return f"{{name: {_type(values)}}}"
    kind = schema.get("type", "anything")
    return " or ".join(kind) if isinstance(kind, list) else kind
