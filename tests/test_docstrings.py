"""`help()` explains everything public, and its examples run."""

import doctest
import inspect
import re

import pytest

import bayesvar as bv


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayesvar")]
    return {name: getattr(base, name) for base in ours for name in vars(base) if name[0] != "_"}


PUBLIC = {name: getattr(bv, name) for name in bv.__all__}
RESULTS = {
    name: one
    for name, one in PUBLIC.items()
    if inspect.isclass(one) and not issubclass(one, Exception)
}
METHODS = {f"{name}.{own}": x for name, one in RESULTS.items() for own, x in members(one).items()}
FUNCTIONS = {x.__qualname__: x for x in (PUBLIC | METHODS).values() if inspect.isfunction(x)}


def each(named):
    return pytest.mark.parametrize("name", named)


def sections(documented):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that head a section's entries, as in `a, b : type`."""
    heads = re.findall(r"^(\S[^:\n]*).*\n +\S", section, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


@each(FUNCTIONS)
def test_a_function_explains_its_arguments_and_result(name):
    signature, found = inspect.signature(FUNCTIONS[name]), sections(FUNCTIONS[name])
    arguments = {own: x for own, x in signature.parameters.items() if own != "self"}
    explained = entries(found.get("Parameters", ""))
    named = {own for own, x in arguments.items() if x.kind is not x.VAR_KEYWORD}
    assert named <= explained
    assert (explained == named) == (named == set(arguments)), "only **options may add entries"
    assert "Returns" in found or signature.return_annotation in (None, "None")
    for argument in arguments.values():
        assert argument.annotation is not argument.empty, argument
        if argument.kind is not argument.VAR_KEYWORD:
            outermost = re.sub(r"(?<!Optional)(?<!Union)\[.*\]", "", str(argument.annotation))
            assert not re.search(r"\bAny\b", outermost), argument


@each(RESULTS)
def test_a_result_lists_its_attributes(name):
    kind = RESULTS[name]
    computed = {own for own in members(kind) if not inspect.isfunction(getattr(kind, own))}
    stored = re.findall(r"self\.([a-z]\w*)(?=(?:, self\.\w+)* = )", inspect.getsource(kind))
    declared = [own for own in inspect.get_annotations(kind) if own[0] != "_"]
    assert entries(sections(kind).get("Attributes", "")) == {*computed, *stored, *declared}


@pytest.mark.xdist_group("examples")  # they share their compiled programs
@pytest.mark.filterwarnings("ignore::FutureWarning")
@each(FUNCTIONS)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(FUNCTIONS[name]).get("Examples", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted
    assert not failed
