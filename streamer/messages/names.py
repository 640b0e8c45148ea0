"""What a field's name says of its content."""

import re

_PEOPLE = (
    "user|author|account|handle|sender|reviewer|customer|commenter|poster|writer|member|person|player|voter|login|"
    "nick|screen|display|profile|first|last|full|real|who|by|did|uid"
)
_SUBJECTS = "subject|topic|ticker|symbol|brand"
_THINGS = (
    "airline|app|application|product|asin|item|company|business|shop|store|hotel|restaurant|game|movie|film|book|"
    "team|party|candidate|stock|coin|entity|hashtag|cashtag|tag|keyword|category|subreddit|channel"
)
_MESSAGES = "post|message|msg|tweet|status|comment|review|event|record|row|doc|document"
_DETAILS = (
    "text|title|body|content|description|url|link|lang|language|locale|location|city|country|region|timezone|zone|"
    "version|device|platform|source|agent|type|count|followers|friends|verified|age|gender|rating|score|date|created|"
    "thread|conversation|submission|parent|permalink|article|video|page"
)
_NAMING = "name|id|str|key|uuid|guid"


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def names_author(path: str) -> bool:
    """As `reviewerName` and a bare `name` do, but not `app_name` or `user_location`."""
    return _is_about(_PEOPLE, path) or plain_name(path) in ("name", "key") or path.startswith("@key")


def names_no_author(path: str) -> bool:
    """A name of anything but a person, or a detail of one."""
    is_name_of_something = bool(re.search(r".(name|id)$", "".join(_words(path)))) and len(_words(path)) > 1
    is_known = _is_about(f"{_SUBJECTS}|{_THINGS}|{_MESSAGES}|{_DETAILS}", path) or names_message_id(path)
    return is_known or (is_name_of_something and not re.search("user|author", path, re.IGNORECASE))


def names_subject(path: str, loosely: bool = False) -> bool:
    """Loosely, any thing that opinions are often about will do."""
    if loosely:
        return _is_about(f"{_SUBJECTS}|{_THINGS}", path)
    return bool(re.fullmatch(f"({_SUBJECTS})s?", path.rpartition(".")[2], re.IGNORECASE))


def names_message_id(path: str) -> bool:
    return bool(re.fullmatch(f"({_MESSAGES})?(id|idstr|uuid|guid|uri)", plain_name(path.rpartition(".")[2])))


def _is_about(nouns: str, path: str) -> bool:
    """Whether it ends in one of these, but for words such as "name" and "id"."""
    return bool(re.search(f"(^| )({nouns})s?( ?({_NAMING})s?)*$", " ".join(_words(path))))


def _words(path: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])", path[-200:])]
