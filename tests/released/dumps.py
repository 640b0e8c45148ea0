"""A whole Redis server as a JSON file."""

import json
from base64 import b64decode, b64encode


def dump(server, path):
    path.write_text(json.dumps({key.decode(): _content(server, key) for key in sorted(server.keys())}) + "\n")


def restore(server, path):
    for key, content in json.loads(path.read_text()).items():
        match content:
            case {"string": value}:
                server.set(key, b64decode(value))
            case {"set": members}:
                server.sadd(key, *map(b64decode, members))
            case {"zset": scores}:
                server.zadd(key, {b64decode(member): scores[member] for member in scores})
            case {"hash": fields}:
                server.hset(key, mapping={b64decode(name): b64decode(fields[name]) for name in fields})


def _content(server, key):
    match server.type(key):
        case b"string":
            return {"string": _text(server.get(key))}
        case b"set":
            return {"set": sorted(map(_text, server.smembers(key)))}
        case b"zset":
            return {"zset": {_text(member): score for member, score in server.zrange(key, 0, -1, withscores=True)}}
        case _:
            return {"hash": {_text(field): _text(value) for field, value in server.hgetall(key).items()}}


def _text(value):
    return b64encode(value).decode()
