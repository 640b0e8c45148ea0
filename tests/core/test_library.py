import doctest
import inspect
import re
import subprocess
import sys

import pytest

import slant_core
import streamer
from tests.support.data import ROOT


@pytest.mark.slow
def test_the_example_in_the_docs_runs_without_the_service(tmp_path):
    example = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL))
    check = "import sys; assert not {'streamer', 'redis', 'confluent_kafka', 'prometheus_client'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", example + check], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "stable" in done.stdout


@pytest.mark.parametrize(
    "name", ["Messages", "Follows", "State", "Model", "fit", "forecast", "simulate", "evaluate", "runs_needed"]
)
def test_docstring_examples(name):
    public = getattr(slant_core, name)
    examples = doctest.DocTestFinder().find(public, globs=vars(sys.modules[public.__module__]))
    results = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(each.failed for each in results) == 0 < sum(each.attempted for each in results)


def public_callables():
    for package in (slant_core, streamer):
        for public in (getattr(package, name) for name in package.__all__):
            yield public
            members = vars(public).items() if inspect.isclass(public) else ()
            yield from (getattr(public, name) for name, member in members if name[0] != "_" and _is_method(member))


def _is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod | property)


def test_every_public_function_class_and_method_is_documented():
    """A dataclass without a docstring gets its signature as one."""
    docs = {repr(each): each.__doc__ or "" for each in public_callables()}
    assert [name for name, doc in docs.items() if not doc or re.match(r"\w+\(", doc)] == []


@pytest.mark.parametrize("package", [slant_core, streamer])
def test_every_public_name_resolves(package):
    assert all(getattr(package, name).__name__ == name for name in package.__all__)


def test_the_files_that_the_developers_guide_names_exist():
    named = re.findall(r"`((?:streamer|slant_core)/[\w/]+\.py)`", (ROOT / "docs/development.md").read_text())
    assert len(named) > 15 and [name for name in named if not (ROOT / name).exists()] == []
