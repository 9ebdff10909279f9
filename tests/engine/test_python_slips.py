"""Slips that are easy to make in Python get the meant result, a warning or a plain error."""

import inspect

import pandas as pd
import pytest

import epagis
from kit.epanet_answers import assert_same_quality, epanet_answers, wntr_network
from kit.inp_files import SMALL, saved
from kit.stored_layers import read_quietly


@pytest.fixture
def small(tmp_path):
    return epagis.read(saved(tmp_path, SMALL + "[TIMES]\nDURATION 6\n"))


@pytest.mark.filterwarnings("ignore:No water quality was run")
@pytest.mark.parametrize(("word", "option"), [("age", "AGE"), ("Trace: Lake", "TRACE Lake"), ("none", "NONE")])
def test_quality_takes_the_words_of_the_command(tmp_path, word, option):
    text = wntr_network("Net3").read_text().partition("[END]")[0] + "[TIMES]\nDURATION 12\n[OPTIONS]\nQUALITY "
    network = read_quietly(saved(tmp_path, text + "Chlorine"))
    results = epagis.simulate(network, quality=word)
    assert_same_quality(results, epanet_answers(saved(tmp_path, text + option), tmp_path))
    assert network.options.quality == "CHEMICAL"
    assert results.attach(network).options.quality == option.split()[0].replace("NONE", "CHEMICAL")


@pytest.mark.parametrize("word", ["ages", "trace", "age:J1", ""])
def test_another_word_is_refused(small, word):
    with pytest.raises(epagis.EpagisError, match="must be age"):
        epagis.simulate(small, quality=word)


def test_a_mistyped_attribute_is_told(small):
    with pytest.warns(epagis.EpagisWarning, match="no attribute 'pipe'.*'pipes'"):
        small.pipe = small.pipes


def takers_of_a_network():
    public = [getattr(epagis, name) for name in epagis.__all__]
    public += [getattr(module, name) for module in (epagis.plot, epagis.steps) for name in module.__all__]
    for item in public:
        if inspect.isfunction(item) or item is epagis.Solver:
            parameters = inspect.signature(item).parameters.values()
            if any(is_network(parameter) for parameter in parameters):
                yield pytest.param(item, id=item.__name__)


def is_network(parameter):
    return parameter.annotation in (epagis.Network, "Network")


@pytest.mark.parametrize("function", list(takers_of_a_network()))
def test_a_path_in_place_of_a_network_gets_a_plain_error(function, small, tmp_path):
    others = {
        "results": epagis.simulate(small),
        "path": tmp_path / ("map.png" if "map" in function.__name__ else "out.gpkg"),
        "units": "GPM",
    }
    needed = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.default is parameter.empty and parameter.kind < parameter.VAR_KEYWORD
    ]
    given = {p.name: "town.inp" if is_network(p) else others.get(p.name, pd.DataFrame()) for p in needed}
    with pytest.raises(TypeError, match=r"Networks?, as epagis\.read gives, not str"):
        function(**given)


def test_attach_does_too(small):
    with pytest.raises(TypeError, match="Expected a Network"):
        epagis.simulate(small).attach("town.inp")
