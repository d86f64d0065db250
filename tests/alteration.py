import inspect
import textwrap


def alter(monkeypatch, function, old, new):
    """Replace some text in a function's source, for all who hold that function."""
    source = textwrap.dedent(inspect.getsource(function))
    assert old in source
    namespace = dict(function.__globals__)
    exec(source[source.index("def ") :].replace(old, new), namespace)
    monkeypatch.setattr(function, "__code__", namespace[function.__name__].__code__)
